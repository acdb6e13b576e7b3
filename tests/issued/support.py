"""Small CAP messages, at hours counted from one midnight."""

import numpy as np
import xarray as xr

ZERO = np.datetime64("2024-01-01T00:00:00")
LEVELS = {"yellow": 1, "orange": 2, "red": 3}


def at(hours):
    return ZERO + np.asarray(hours) * np.timedelta64(1, "h")


def named(tag, name, value):
    return f"<{tag}><valueName>{name}</valueName><value>{value}</value></{tag}>"


def codes(*names):
    return "".join(named("geocode", "zone", name) for name in names)


def info(onset, end, colour="yellow", area=None, event="Rain", more=""):
    return (
        f"<info>{more}<event>{event}</event><severity>Severe</severity>"
        f"<onset>{at(onset)}+00:00</onset><expires>{at(end)}+00:00</expires>"
        f"{named('parameter', 'colour', colour)}<area>{area or codes('A')}</area></info>"
    )


def alert(name, sent, *infos, kind="Alert", replaces=(), status="Actual", sender="met"):
    references = " ".join(f"{sender},{own},{ZERO}+00:00" for own in replaces)
    return (
        f'<alert xmlns="urn:oasis:names:tc:emergency:cap:1.2"><identifier>{name}</identifier>'
        f"<sender>{sender}</sender><sent>{at(sent)}+00:00</sent><status>{status}</status>"
        f"<msgType>{kind}</msgType><references>{references}</references>{''.join(infos)}</alert>"
    )


def save(folder, *alerts, name="alerts.xml"):
    folder.mkdir(exist_ok=True, parents=True)
    (folder / name).write_text(f"<alerts>{''.join(alerts)}</alerts>", encoding="utf-8")
    return folder


def gauges(hours, values=0.0, stations="ABC"):
    values = np.broadcast_to(values, (len(hours), len(stations))).astype(float)
    return xr.DataArray(values, {"time": at(hours), "station": list(stations)}, name="rain")
