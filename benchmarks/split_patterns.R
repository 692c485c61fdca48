# Usage: Rscript split_patterns.R FOLDER NAME...
# Writes each spatstat.data pattern, without duplicates and split at random, and its window.
suppressMessages(library(spatstat))
arguments <- commandArgs(TRUE)
set.seed(1)
for (name in arguments[-1]) {
  pattern <- unique(unmark(get(name)))
  table <- data.frame(x = pattern$x, y = pattern$y, train = rbinom(npoints(pattern), 1, 0.5))
  write.csv(table, file.path(arguments[1], paste0(name, ".csv")), row.names = FALSE)
  ring <- as.polygonal(Window(pattern))$bdry[[1]]
  corners <- sprintf("%.10g %.10g", c(ring$x, ring$x[1]), c(ring$y, ring$y[1]))
  writeLines(
    sprintf("POLYGON ((%s))", paste(corners, collapse = ", ")),
    file.path(arguments[1], paste0(name, ".wkt"))
  )
}
