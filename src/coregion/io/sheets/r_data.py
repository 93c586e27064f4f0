"""The objects in R's `.rda` and `.rds` files. No code in them is run."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from coregion.io.account import Account

_CODE = ("CLO", "ENV", "BUILTIN", "SPECIAL")


def r_objects(content: bytes, name: str, account: Account) -> Any:
    """The one object of an `.rds`, or those of an `.rda` by name. A function among those becomes None."""
    import rdata

    def dates(days: Any, attributes: Any) -> Any:
        return pd.to_datetime(np.ma.filled(days.astype(float), np.nan), unit="D").strftime("%Y-%m-%d").array

    def instants(seconds: Any, attributes: Any) -> Any:
        if not (zone := str(attributes.get("tzone", [""])[0])):
            account.remark(f"{name} names no time zone, so its times are shown in UTC, or in --timezone.")
        utc = pd.to_datetime(np.ma.filled(seconds.astype(float), np.nan), unit="s", utc=True)
        return utc.tz_convert("UTC" if zone in ("", "GMT") else zone).array

    single = content.startswith(b"X")
    parsed = rdata.parser.parse_data(content, extension=".rds" if single else ".rda")
    node = parsed.object
    while not single and node.info.type.name == "LIST":
        stored, node = node.value
        if stored.info.type.name in _CODE:
            stored.info, stored.attributes = (
                replace(stored.info, type=rdata.parser.RObjectType.NILVALUE),
                None,
            )
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": dates, "POSIXct": instants}
    return rdata.conversion.convert(parsed, classes)
