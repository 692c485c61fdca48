# Write every data file in this folder from the R packages that publish the data.
#
#   apt-get install r-cran-spdata r-cran-spatstat.geom r-cran-spatstat.data \
#       r-cran-mass r-cran-survival r-cran-boot r-cran-surveillance
#   cd datasets && Rscript export.R

suppressMessages({
  library(spatstat.data)
  library(spatstat.geom)
})

target <- function(folder, name) {
  dir.create(folder, showWarnings = FALSE)
  file.path(folder, name)
}

write_table <- function(table, folder, name) {
  write.csv(table, target(folder, name), row.names = FALSE, quote = FALSE)
}

write_window <- function(pattern, folder) {
  rings <- as.polygonal(Window(pattern))$bdry
  stopifnot(length(rings) == 1)
  corners <- paste(rings[[1]]$x, rings[[1]]$y)
  text <- sprintf("POLYGON ((%s))", paste(c(corners, corners[1]), collapse = ", "))
  writeLines(text, target(folder, "window.wkt"))
}

# An ESRI ASCII grid. A factor is written as 0, 1, ..., with its labels in a text file.
write_grid <- function(image, folder, name, labels = NULL) {
  stopifnot(abs(image$xstep / image$ystep - 1) < 1e-6)
  values <- signif(image$v, 7)
  values[is.na(values)] <- -1
  header <- paste(
    c("ncols", "nrows", "xllcorner", "yllcorner", "cellsize", "nodata_value"),
    c(ncol(values), nrow(values), image$xrange[1], image$yrange[1], image$xstep, -1)
  )
  rows <- apply(values, 1, paste, collapse = " ")
  writeLines(c(header, rev(rows)), target(folder, paste0(name, ".asc")))
  if (!is.null(labels)) writeLines(labels, target(folder, paste0(name, ".txt")))
}

# The published grids stop at the cells whose centre is in the window, which leaves slivers of
# it without a value. Cells next to the window take the value of the nearest cell that has one.
cover_window <- function(image, window) {
  values <- matrix(NA_real_, nrow(image$v) + 2, ncol(image$v) + 2)
  values[1 + seq_len(nrow(image$v)), 1 + seq_len(ncol(image$v))] <-
    as.numeric(image$v) - (image$type == "factor")
  padded <- im(
    values,
    xrange = image$xrange + c(-1, 1) * image$xstep,
    yrange = image$yrange + c(-1, 1) * image$ystep
  )
  nearestValue(padded)[dilation(window, 1.5 * image$xstep), drop = FALSE]
}

# R's base packages read no shapefile, and these two readers spare the dependency on sf.
read_dbf <- function(path) {
  bytes <- readBin(path, "raw", file.size(path))
  number <- function(at) sum(as.integer(bytes[at]) * 256^(seq_along(at) - 1))
  starts <- seq(32, number(9:10) - 33, by = 32)
  names <- sapply(starts, function(at) readBin(bytes[at + 1:11], "character"))
  widths <- as.integer(bytes[starts + 17])
  body <- rawToChar(bytes[number(9:10) + seq_len(number(5:8) * number(11:12))])
  first <- (seq_len(number(5:8)) - 1) * number(11:12) + 2
  columns <- Map(
    function(offset, width) trimws(substring(body, first + offset, first + offset + width - 1)),
    cumsum(widths) - widths, widths
  )
  type.convert(as.data.frame(setNames(columns, names)), as.is = TRUE)
}

# The coordinates of each shape as a GeoJSON MultiPolygon's. No county has a hole.
read_shapes <- function(path, count) {
  file <- file(path, "rb")
  on.exit(close(file))
  readBin(file, "raw", 100)
  replicate(count, {
    readBin(file, "raw", 44)
    sizes <- readBin(file, "integer", 2, endian = "little")
    starts <- readBin(file, "integer", sizes[1], endian = "little")
    xy <- round(matrix(readBin(file, "double", 2 * sizes[2], endian = "little"), 2), 5)
    rings <- split(sprintf("[%s,%s]", xy[1, ], xy[2, ]), findInterval(seq_len(sizes[2]) - 1, starts))
    paste(sapply(rings, function(ring) sprintf("[[%s]]", paste(rev(ring), collapse = ","))),
          collapse = ",")
  })
}

sids <- read_dbf(system.file("shapes/sids.dbf", package = "spData"))
write_table(with(sids, data.frame(
  county = NAME, fips = FIPS,
  births = BIR74, deaths = SID74, nonwhite_births = NWBIR74,
  births_1979 = BIR79, deaths_1979 = SID79, nonwhite_births_1979 = NWBIR79
)), "nc_sids", "counts.csv")
features <- sprintf(
  '{"type":"Feature","properties":{"county":"%s"},"geometry":{"type":"MultiPolygon","coordinates":[%s]}}',
  sids$NAME, read_shapes(system.file("shapes/sids.shp", package = "spData"), nrow(sids))
)
writeLines(
  c('{"type":"FeatureCollection","features":[', paste(features, collapse = ",\n"), "]}"),
  target("nc_sids", "counties.geojson")
)

write_table(as.data.frame(gorillas), "gorillas", "nests.csv")
write_window(gorillas, "gorillas")
for (name in names(gorillas.extra)) {
  image <- gorillas.extra[[name]]
  write_grid(cover_window(image, Window(gorillas)), "gorillas", name, levels(image))
}

write_table(setNames(as.data.frame(chorley), c("x", "y", "cancer")), "chorley", "cases.csv")
write_table(as.data.frame(chorley.extra$incin), "chorley", "incinerator.csv")
write_window(chorley, "chorley")

write_table(as.data.frame(bei), "bei", "trees.csv")
write_window(bei, "bei")
write_grid(bei.extra$elev, "bei", "elevation")
write_grid(bei.extra$grad, "bei", "gradient")

write_table(with(MASS::epil, data.frame(
  id = subject, start = 2 * (period - 1), stop = 2 * period, seizures = y,
  treatment = trt, baseline = base, age = age
)), "epil", "visits.csv")

cgd <- survival::cgd
write_table(with(cgd[cgd$status == 1, ], data.frame(id = id, day = tstop)), "cgd", "infections.csv")
write_table(with(cgd[!duplicated(cgd$id, fromLast = TRUE), ], data.frame(
  id = id, entry = 0, exit = tstop, treatment = treat, sex = sex, age = age, height = height,
  weight = weight, inheritance = inherit, steroids = steroids, antibiotics = propylac,
  hospitals = hos.cat
)), "cgd", "patients.csv")

write_table(data.frame(year = boot::coal$date), "coal", "disasters.csv")

ring_text <- function(corners) sprintf("(%s)", paste(corners[, 1], corners[, 2], collapse = ", "))

# One of sp's sets of polygons, as WKT. Each hole goes with the ring before it.
as_wkt <- function(shape, digits) {
  rings <- sapply(shape@Polygons, function(ring) ring_text(round(ring@coords, digits)))
  part <- cumsum(!sapply(shape@Polygons, function(ring) ring@hole))
  parts <- sprintf("(%s)", tapply(rings, part, paste, collapse = ", "))
  sprintf("MULTIPOLYGON (%s)", paste(parts, collapse = ", "))
}

suppressMessages(library(surveillance))
data(measlesWeserEms, imdepi, package = "surveillance")
districts <- measlesWeserEms@map
cases <- observed(measlesWeserEms)
write_table(data.frame(
  district = rep(districts[colnames(cases), ]$GEN, each = nrow(cases)), week = seq_len(nrow(cases)),
  cases = c(cases), population = rep(districts[colnames(cases), ]$POPULATION, each = nrow(cases))
), "measles", "counts.csv")
write.csv(data.frame(district = districts$GEN, outline = sapply(districts@polygons, as_wkt, 4)),
          target("measles", "districts.csv"), row.names = FALSE)

events <- imdepi$events
write_table(data.frame(round(coordinates(events), 3), day = round(events$time, 3), type = events$type),
            "meningococcus", "cases.csv")
writeLines(as_wkt(imdepi$W@polygons[[1]], 3), target("meningococcus", "window.wkt"))
