"""One known scene, and the ways in which other tools store it or hand it over."""

from dataclasses import dataclass
from datetime import datetime

import netCDF4
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rioxarray
import xarray as xr
from affine import Affine
from rasterio.crs import CRS
from rasterio.transform import array_bounds
from scipy.ndimage import gaussian_filter

import xsurrogate as xs

SHAPE, NODATA = (24, 32), -9999
GRIDS = {
    "utm": (Affine(30, 0, 499_980, 0, -30, 4_500_000), CRS.from_epsg(32633)),
    "degrees": (Affine(0.1, 0, -100, 0, -0.1, 33), CRS.from_epsg(4326)),
}


def smooth(seed, shape=SHAPE):
    return np.round(3000 * gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1.5))


@dataclass(frozen=True)
class Scene:
    """Values with NaN for gaps, and where they lie."""

    values: np.ndarray
    transform: Affine
    crs: CRS

    @classmethod
    def known(cls, grid="utm"):
        values = smooth(0) + smooth(1)
        values[:3, :7] = np.nan
        return cls(values, *GRIDS[grid])

    def flipped(self, axis):
        size = self.values.shape[axis]
        mirror = Affine(-1, 0, size, 0, 1, 0) if axis else Affine(1, 0, 0, 0, -1, size)
        return Scene(np.flip(self.values, axis), self.transform * mirror, self.crs)

    @property
    def stored(self):
        return np.nan_to_num(self.values, nan=NODATA).astype("int16")

    @property
    def axes(self):
        t, (rows, columns) = self.transform, (np.arange(n) + 0.5 for n in self.values.shape)
        return t.f + t.e * rows, t.c + t.a * columns

    @property
    def bounds(self):
        left, bottom, right, top = array_bounds(*self.values.shape, self.transform)
        return min(left, right), min(bottom, top), max(left, right), max(bottom, top)

    def array(self):
        da = xr.DataArray(self.values, dict(zip("yx", self.axes, strict=True)), ("y", "x"), "map")
        return da.rio.write_crs(self.crs)

    def geotiff(self, path, **profile):
        profile = {"crs": self.crs, "transform": self.transform, "nodata": NODATA} | profile
        size = self.values.shape[::-1]
        with rasterio.open(path, "w", "GTiff", *size, 1, dtype="int16", **profile) as file:
            file.write(self.stored, 1)
        return path


ORIENTATIONS = {
    "north-up": lambda scene: scene,
    "south-up": lambda scene: scene.flipped(0),
    "east-first": lambda scene: scene.flipped(1),
}


def by_gdal(driver, name, **options):
    def write(scene, folder):
        rasterio.shutil.copy(scene.geotiff(folder / "a.tif"), folder / name, driver, **options)
        return folder / name, None

    return write


def by_xarray(name, change=lambda da: da, **options):
    def write(scene, folder):
        dataset = change(scene.array()).to_dataset()
        (dataset.to_zarr if "zarr" in name else dataset.to_netcdf)(folder / name, **options)
        return folder / name, None

    return write


def by_rioxarray(scene, folder):
    scene.array().rio.to_raster(folder / "b.tif")
    return folder / "b.tif", None


def by_odc(scene, folder):
    from_odc_geo(scene, folder).odc.write_cog(folder / "b.tif")
    return folder / "b.tif", None


def tree_of(scene):
    """Axes and CRS at the root, and the map two groups down."""
    da = scene.array()
    inner = xr.Dataset({"map": (da.dims, da.values, {"grid_mapping": "spatial_ref"})})
    return xr.DataTree.from_dict({"/": xr.Dataset(coords=da.coords), "/land/cover": inner})


def in_groups(name, variable):
    def write(scene, folder):
        tree = tree_of(scene)
        (tree.to_zarr if "zarr" in name else tree.to_netcdf)(folder / name)
        return folder / name, variable

    return write


def with_axes_in_a_sibling(scene, folder):
    with netCDF4.Dataset(folder / "b.nc", "w") as file:
        grid = file.createGroup("grid")
        for dim, name, centres in zip(("row", "column"), "yx", scene.axes, strict=True):
            file.createDimension(dim, len(centres))
            grid.createVariable(name, "f8", (dim,))[:] = centres
        grid.createVariable("crs", "i4").crs_wkt = scene.crs.to_wkt()
        values = file.createGroup("data").createVariable("map", "f8", ("column", "row"))
        values[:] = scene.values.T
        values.setncatts({"coordinates": "/grid/y /grid/x", "grid_mapping": "../grid/crs"})
    return folder / "b.nc", "data/map"


def by_zarr_conventions(on_group, on_nodes=False):
    def write(scene, folder):
        transform = scene.transform * Affine.translation(on_nodes / 2, on_nodes / 2)
        attrs = {
            "proj:code": scene.crs.to_string(),
            "spatial:dimensions": ["down", "across"],
            "spatial:transform": [*transform[:6]],
            "spatial:registration": "node" if on_nodes else "pixel",
        }
        variable = (("down", "across"), scene.values, {} if on_group else attrs)
        xr.Dataset({"map": variable}, attrs=attrs if on_group else {}).to_zarr(folder / "b.zarr")
        return folder / "b.zarr", None

    return write


FILES = {
    "GDAL GeoTIFF": by_gdal("GTiff", "b.tif"),
    "GDAL COG": by_gdal("COG", "b.tif"),
    "GDAL VRT": by_gdal("VRT", "b.vrt"),
    "GDAL Imagine": by_gdal("HFA", "b.img"),
    "GDAL netCDF": by_gdal("netCDF", "b.nc"),
    "GDAL Zarr 2": by_gdal("Zarr", "b.zarr", FORMAT="ZARR_V2"),
    "GDAL Zarr 3": by_gdal("Zarr", "b.zarr", FORMAT="ZARR_V3"),
    "GDAL Zarr 3, compressed": by_gdal("Zarr", "b.zarr", FORMAT="ZARR_V3", COMPRESS="GZIP"),
    "xarray netCDF": by_xarray("b.nc"),
    "xarray netCDF, transposed": by_xarray("b.nc", lambda da: da.T),
    "xarray netCDF-3": by_xarray(
        "b.nc", lambda da: da.assign_coords(spatial_ref=da.spatial_ref.astype("i4")), engine="scipy"
    ),
    "xarray HDF5, transposed": by_xarray("b.h5", lambda da: da.T, engine="netcdf4"),
    "xarray Zarr 2": by_xarray("b.zarr", zarr_format=2),
    "xarray Zarr 3": by_xarray("b.zarr", zarr_format=3),
    "netCDF group": in_groups("b.nc", "land/cover/map"),
    "netCDF group, unnamed": in_groups("b.nc", None),
    "Zarr group": in_groups("b.zarr", "map"),
    "netCDF sibling group": with_axes_in_a_sibling,
    "Zarr conventions": by_zarr_conventions(False),
    "Zarr conventions, on the group": by_zarr_conventions(True),
    "Zarr conventions, on nodes": by_zarr_conventions(False, True),
    "rioxarray": by_rioxarray,
    "odc-geo": by_odc,
}


def opened(name, opener):
    def make(scene, folder):
        return opener(*FILES[name](scene, folder))

    return make


def from_odc_geo(scene, folder):
    odc, geobox = pytest.importorskip("odc.geo.xr"), pytest.importorskip("odc.geo.geobox")
    box = geobox.GeoBox(scene.values.shape, scene.transform, scene.crs.to_string())
    return odc.wrap_xr(scene.stored, box, nodata=NODATA)


def stac_item(scene, folder):
    import pystac

    item = pystac.Item("scene", None, None, datetime(2020, 1, 1), {})
    item.stac_extensions = ["https://stac-extensions.github.io/projection/v1.1.0/schema.json"]
    item.properties |= {"proj:epsg": scene.crs.to_epsg(), "proj:shape": scene.values.shape}
    item.properties["proj:transform"] = [*scene.transform[:6]]
    bands = {"raster:bands": [{"nodata": NODATA, "data_type": "int16"}]}
    path = str(scene.geotiff(folder / "a.tif"))
    item.add_asset("map", pystac.Asset(path, None, None, "image/tiff", ["data"], bands))
    return item


def from_odc_stac(scene, folder):
    stac = pytest.importorskip("odc.stac")
    box = from_odc_geo(scene, folder).odc.geobox
    options = {"dtype": "int16", "nodata": NODATA, "chunks": {}}
    return stac.load([stac_item(scene, folder)], geobox=box, **options)["map"][0]


def from_stackstac(xy_coords):
    def make(scene, folder):
        stackstac = pytest.importorskip("stackstac")
        grid = {"bounds": scene.bounds, "resolution": abs(scene.transform.a), "snap_bounds": False}
        item = stac_item(scene, folder).to_dict(include_self_link=False)
        return stackstac.stack([item], epsg=scene.crs.to_epsg(), xy_coords=xy_coords, **grid)[0, 0]

    return make


def from_satpy(with_coords):
    def make(scene, folder):
        satpy, geometry = map(pytest.importorskip, ("satpy.coords", "pyresample.geometry"))
        rows, columns = scene.values.shape
        extent = (*scene.transform * (0, rows), *scene.transform * (columns, 0))
        area = geometry.AreaDefinition("", "", "", scene.crs.to_string(), columns, rows, extent)
        da = xr.DataArray(scene.values, dims=("y", "x"), attrs={"area": area}).chunk()
        return satpy.add_crs_xy_coords(da, area) if with_coords else da

    return make


def by_open_zarr(path, _):
    return next(iter(xr.open_zarr(path, consolidated=False).values()))


ARRAYS = {
    **{
        f"{name}, {'lazy' if chunks else 'read'}": opened(
            name,
            lambda path, pick, chunks=chunks: xs.open_raster(path, None, chunks, variable=pick),
        )
        for name in FILES
        for chunks in (None, 10)
    },
    "open_rasterio": opened("GDAL GeoTIFF", lambda path, _: rioxarray.open_rasterio(path)[0]),
    "open_dataset": opened("GDAL netCDF", lambda path, _: xr.open_dataset(path)["Band1"]),
    "open_datatree": opened("netCDF group", lambda path, pick: xr.open_datatree(path)[pick]),
    "open_zarr, GDAL's": opened("GDAL Zarr 2", by_open_zarr),
    "open_zarr, conventions": opened("Zarr conventions", by_open_zarr),
    "open_zarr, group's conventions": opened("Zarr conventions, on the group", by_open_zarr),
    "odc-geo": from_odc_geo,
    "odc-stac": from_odc_stac,
    "stackstac": from_stackstac("topleft"),
    "stackstac, centres": from_stackstac("center"),
    "stackstac, no coordinates": from_stackstac(False),
    "satpy": from_satpy(True),
    "satpy, area alone": from_satpy(False),
}
