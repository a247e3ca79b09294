import json, os
T = dict(s0=0.0, smin=-4, smax=2.5, wmax=5, sprior=0.5, wprior=0.3, far=0.0, spread=0.5, r0=0.25, kappa=0.2, kfail=0.5, inner=2, nb=4.5, cap=7, tol=3e-3, shrink=0.7, grow=1.5, good=0.3, w0=0.5, pre=6, rmax=0.4, kick=0.3, catch=4, rmin=0.01, rand=0.3, metric=0.3, pat=1.0, rough=1.0, prough=0.35, rr=0.1, hold=2, b0=-6, bprior=0.1, wild=0.1, near=0.15, reach=2.0, teach=1, sticky=0.0)
T.update(json.loads(os.environ.get("T", "{}")))
