"""Georeferencing that is present, but that cannot be read as a CRS and a grid."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

#: Attributes of a grid mapping. rioxarray keeps the first two under these names.
GCPS, RPCS, GEOLOCATION, LEFT_IN_FILE = "gcps", "rpcs", "geolocation", "axes_left_in_file"

_WARP = "Warp it onto a grid first, as with `gdalwarp {}IN OUT.tif`."
_REOPEN = "Open it with xs.open_raster, which gives it coordinates, and select from that."
#: What each is called, and how to get a map that can be placed.
SIGNS = {
    GCPS: ("ground control points", _WARP.format("")),
    RPCS: ("rational polynomials (RPCs)", _WARP.format("-rpc ")),
    GEOLOCATION: (
        "arrays of longitudes and latitudes that cannot be matched to its axes",
        "Attach them with da.drop_vars('spatial_ref').assign_coords(lon=…, lat=…), or warp it with "
        "`gdalwarp -geoloc IN OUT.tif`.",
    ),
    LEFT_IN_FILE: ("coordinates that were left behind in another group of its file", _REOPEN),
}


@dataclass(frozen=True)
class UnreadPlace:
    """Maps with equal ones lie alike, as do two bands of one scene. Nothing more is known."""

    what: str
    identity: Hashable
    remedy: str = field(compare=False)

    def refusal(self, subject: str, consequence: str) -> ValueError:
        """Return the error for whatever would need to know where the map lies."""
        return ValueError(f"{subject} is placed by {self.what}, so {consequence}. {self.remedy}")


class UnreadPlaceError(ValueError):
    """Raised while a place is read. A raster keeps its `place`, and anything else is refused."""

    def __init__(self, place: UnreadPlace) -> None:
        super().__init__(*place.refusal("The map", "it is not known where it lies").args)
        self.place = place


def stale_place(what: str, shape: Sequence[int]) -> UnreadPlaceError:
    """Return the error for an array without coordinates that was cut after it was placed."""
    what = f"{what} of {'×'.join(map(str, shape))} cells, from which it has since been cut"
    remedy = "Give it coordinates before you cut it, as xs.open_raster does."
    # Two cuts from one map need not be the same cut.
    return UnreadPlaceError(UnreadPlace(what, object(), remedy))
