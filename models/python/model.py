"""A bucket and a linear store, as an example of a model of your own."""


def simulate(parameters, data):
    """Flow in m³/s, the unit of the observations. `data` is a DataFrame by date, in the file's units."""
    soil = store = 0.0
    flow = []
    for precip, temp in zip(data["precip"].tolist(), data["temp"].tolist()):
        wetness = soil / parameters["capacity"]
        runoff = precip * min(wetness, 1) ** 2
        soil = max(soil + precip - runoff - parameters["evaporation"] * max(temp, 0) * wetness, 0)
        store += runoff
        outflow = parameters["recession"] * store
        store -= outflow
        flow.append(outflow * parameters["area"] / 86.4)
    return flow
