import numpy as np

HEADER = "session,arrival,departure,energy_kwh,power_kw\n"
PLAIN = (
    HEADER
    + "Åse,2024-03-14 18:00,2024-03-15 07:30,12.5,11\n"
    + "b,2024-03-15 08:15,2024-03-15 16:00,7,3.7\n"
)
EXPECTED = [
    ("Åse", "2024-03-14T18:00", "2024-03-15T07:30", 12.5, 11.0),
    ("b", "2024-03-15T08:15", "2024-03-15T16:00", 7.0, 3.7),
]


def minutes(times):
    return np.datetime_as_string(times, "m").tolist()


def rows_of(sessions):
    return list(
        zip(
            sessions.names.to_pylist(),
            minutes(sessions.arrival),
            minutes(sessions.departure),
            sessions.energy_kwh.tolist(),
            sessions.power_kw.tolist(),
            strict=True,
        )
    )


def steps_of(steps):
    values = np.round(steps.value, 10).tolist()
    return list(zip(minutes(steps.start), minutes(steps.end), values, strict=True))
