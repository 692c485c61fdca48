# Makes r_answers.csv. Run from the root of the checkout: Rscript tests/model/r_answers.R
library(MASS)
rows <- function(name, fit) {
  table <- summary(fit)$coefficients[-1, , drop = FALSE]
  data.frame(
    model = name, term = c(rownames(table), "tau"),
    estimate = c(table[, 1], 1 / fit$theta), se = c(table[, 2], NA)
  )
}
control <- glm.control(epsilon = 1e-12, maxit = 100)
totals <- aggregate(y ~ subject + trt + lbase + lage, epil, sum)
counties <- spData::nc.sids
write.csv(rbind(
  rows("epil", glm.nb(y ~ trt + lbase + lage, totals, control = control)),
  rows("nc_sids", glm.nb(SID74 ~ I(NWBIR74 / BIR74) + offset(log(BIR74)), counties, control = control))
), "tests/model/r_answers.csv", row.names = FALSE)
