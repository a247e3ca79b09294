"""A stand-in for a simulator: two linear stores drain. It reads recession.in and writes recession.out."""

import math

with open("recession.in") as file:
    fast, slow, share, peak = (float(line.split()[0]) for line in file.readlines()[1:5])

with open("recession.out", "w") as file:
    print("RECESSION\n day        flow", file=file)
    for day in (0, 1, 2, 4, 7, 12, 20, 30):
        flow = peak * (share * math.exp(-fast * day) + (1 - share) * math.exp(-slow * day))
        print(f"{day:4d}{flow:12.5f}", file=file)
