# Writes objects.rda for test_r_data.py. The sf classes are built by hand, so sf is not needed.
square <- function(x, side = 1) cbind(x + side * c(0, 1, 1, 0, 0), side * c(0, 0, 1, 1, 0))
sfg <- function(parts, kind) structure(parts, class = c("XY", kind, "sfg"))
sf <- function(frame, shapes, crs) {
  frame$geom <- structure(shapes, class = c("sfc_GEOMETRY", "sfc"), crs = structure(crs, class = "crs"))
  structure(frame, class = c("sf", "tbl_df", "tbl", "data.frame"), sf_column = "geom")
}
zones <- sf(
  data.frame(zone = c("a", "b")),
  list(
    sfg(list(square(0, 4), square(1) + 1), "POLYGON"),
    sfg(list(list(square(4)), list(square(6))), "MULTIPOLYGON")
  ),
  list(epsg = 27700L, proj4string = NA_character_)
)
nests <- sf(
  data.frame(eggs = 1:2),
  list(sfg(c(0.5, 0.25), "POINT"), sfg(c(4.5, 0.75), "POINT")),
  list(input = NA_character_, wkt = NA_character_)
)
visits <- data.frame(
  day = as.Date(c("1950-01-31", NA)),
  whole = structure(c(18262L, NA), class = c("IDate", "Date")),
  moment = as.POSIXct(c("2020-07-01 12:30", NA), tz = "Europe/Paris"),
  wait = as.difftime(c(36, NA), units = "hours"),
  arm = factor(c("é", NA)),
  age = scale(c(1, 3), scale = FALSE)
)
study <- list(cases = data.frame(zone = c("b", "a"), n = c(5L, 7L)))
counts <- matrix(1:4, 2, dimnames = list(c("first", "second"), c("b", "a")))
bare <- matrix(c(1L, 2L, NA, 4L), 2)
onsets <- as.Date("2020-01-01") + 0:2
save(zones, nests, visits, study, counts, bare, onsets, file = "objects.rda", compress = "xz")
