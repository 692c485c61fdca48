# Usage: Rscript peers.R TASK FOLDER. Reads FOLDER/*.csv and writes FOLDER/answer.csv.
suppressMessages(library(mgcv))
arguments <- commandArgs(TRUE)
read <- function(name) read.csv(file.path(arguments[2], paste0(name, ".csv")))

# The result of work(), and its shortest time: the first of several calls warms the process.
timed <- function(work, repeats) {
  seconds <- Inf
  for (i in seq_len(repeats)) {
    started <- Sys.time()
    result <- work()
    seconds <- min(seconds, as.numeric(Sys.time() - started, units = "secs"))
  }
  list(result = result, seconds = seconds)
}

pattern <- function() {
  suppressMessages(library(spatstat))
  train <- read("train")
  at <- read("at")
  window <- owin(poly = read("ring"))
  if (is.rectangle(rescue.rectangle(window))) window <- as.rectangle(window)
  points <- ppp(train$x, train$y, window = window, check = FALSE)
  kernel <- timed(function() {
    density(points, bw.ppl(points, ns = 32), diggle = TRUE, positive = TRUE, dimyx = 256)
  }, 2)
  spline <- timed(function() {
    pixels <- pixellate(points, dimyx = 100)
    table <- as.data.frame(pixels)
    table$area <- pixels$xstep * pixels$ystep
    bam(value ~ s(x, y, k = 300) + offset(log(area)), poisson, table,
        method = "fREML", discrete = TRUE)
  }, 2)
  at$area <- 1
  data.frame(
    spatstat = safelookup(kernel$result, ppp(at$x, at$y, window = Frame(window), check = FALSE),
                          factor = 16, warn = FALSE),
    mgcv = exp(predict(spline$result, at, discrete = FALSE, block.size = 10000)),
    spatstat_seconds = kernel$seconds, mgcv_seconds = spline$seconds
  )
}

# One column of log rates for each column of counts.
centroids <- function() {
  table <- read("regions")
  at <- transform(read("at"), people = 1)
  as.data.frame(lapply(read("counts"), function(n) {
    table$n <- n
    predict(gam(n ~ s(x, y, k = 60) + offset(log(people)), poisson, table, method = "REML"), at)
  }))
}

horseshoe <- function() {
  table <- read("pixels")
  at <- transform(read("at"), area = 1)
  boundary <- list(as.list(read("ring")))
  knots <- read("knots")
  soap <- gam(area ~ s(x, y, k = 30, bs = "so", xt = list(bnd = boundary)) + offset(log(area)),
              poisson, table, knots = knots, fit = FALSE)
  plate <- gam(area ~ s(x, y, k = 100) + offset(log(area)), poisson, table, fit = FALSE)
  answers <- lapply(read("counts"), function(n) {
    soap$y <- plate$y <- n
    data.frame(soap = predict(gam(G = soap, method = "REML"), at),
               plate = predict(gam(G = plate, method = "REML"), at))
  })
  do.call(rbind, answers)
}

pennsylvania <- function() {
  table <- subset(read("rows"), population > 0)
  formula <- cases ~ race + gender + age + s(x, y, k = 60) + offset(log(population))
  data.frame(
    gam = timed(function() gam(formula, poisson, table, method = "REML"), 5)$seconds,
    bam = timed(function() bam(formula, poisson, table, method = "fREML", discrete = TRUE), 5)$seconds
  )
}

intervals <- function() {
  table <- read("rows")
  data.frame(gam = timed(function() {
    gam(n ~ s(middle, bs = "cr", k = 64), poisson, table, method = "REML")
  }, 10)$seconds)
}

# For each column of counts, the formula's first term at the rows of `at`.
term <- function() {
  table <- read("table")
  at <- table[rep(1, nrow(read("at"))), ]
  at[names(read("at"))] <- read("at")
  table$n <- read("counts")[[1]]
  setup <- gam(as.formula(paste("n ~", read("formula")$text)), poisson, table,
               knots = list(phase = c(0, 1)), fit = FALSE)
  as.data.frame(lapply(read("counts"), function(n) {
    setup$y <- n
    predict(gam(G = setup, method = "REML"), at, type = "terms")[, 1]
  }))
}

# Counts n with an offset, at (x, y, t). A second table has the numbers of knots.
space_time <- function() {
  table <- read("rows")
  k <- read("knots")
  formula <- n ~ s(x, y, k = k$space) + s(t, bs = "cr", k = k$time) + offset(log(size)) +
    ti(x, y, t, d = c(2, 1), bs = c("tp", "cr"), k = c(k$both_space, k$both_time))
  if ("region" %in% names(table)) {
    table$region <- factor(table$region)
    formula <- update(formula, . ~ . + s(region, bs = "re"))
  }
  fit <- timed(function() bam(formula, poisson, table, discrete = TRUE), 1)
  data.frame(mean = c(fitted(fit$result)), seconds = fit$seconds)
}

nation <- function() {
  table <- read("rows")
  data.frame(bam = timed(function() {
    bam(cases ~ s(x, y, k = 500) + offset(log(population)), poisson, table, discrete = TRUE)
  }, 1)$seconds)
}

versions <- function() {
  data.frame(R = as.character(getRversion()), mgcv = as.character(packageVersion("mgcv")),
             spatstat = as.character(packageVersion("spatstat")),
             BLAS = basename(dirname(extSoftVersion()[["BLAS"]])))
}

write.csv(get(arguments[1])(), file.path(arguments[2], "answer.csv"), row.names = FALSE)
