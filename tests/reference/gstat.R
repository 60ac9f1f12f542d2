# One function for each group of cases in cases.py. make_gstat_values.py appends the calls.
suppressMessages({library(sp); library(gstat)})

read_points <- function(path) {
  table <- read.csv(path)
  # Centred copies keep gstat's polynomial trends well conditioned.
  table$a <- (table$x - 180000) / 1000
  table$b <- (table$y - 331000) / 1000
  SpatialPointsDataFrame(table[intersect(c("x", "y", "z"), names(table))], table)
}

KRIGING <- function(formula, ..., block = numeric(0), onto = targets, nodes = list()) {
  found <- predict(gstat(formula = formula, data = data, ...), onto, block = block, sps.args = nodes, debug.level = 0)
  list(estimate = found$var1.pred, variance = found$var1.var)
}

BLOCKS <- KRIGING

VALIDATIONS <- function(formula, ...) {
  found <- krige.cv(formula, data, ..., verbose = FALSE, debug.level = 0)[seq(1, nrow(data), 10), ]
  list(estimate = found$var1.pred, variance = found$var1.var, zscore = found$zscore)
}

POLYGONS <- function(wkt, ...) {
  KRIGING(..., onto = as(sf::st_as_sfc(wkt), "Spatial"), nodes = list(n = 40000, type = "regular", offset = c(0.5, 0.5)))
}

VARIOGRAMS <- function(formula, ...) {
  found <- variogram(formula, data, ...)
  list(gamma = found$gamma, count = found$np, distance = found$dist)
}

FITS <- function(...) {
  bins <- variogram(v ~ 1, data)
  model <- suppressWarnings(fit.variogram(bins, ...))
  # gstat can end on a negative range, which means the same in the Gaussian model.
  model$range[model$model == "Gau"] <- abs(model$range[model$model == "Gau"])
  list(curve = variogramLine(model, dist_vector = bins$dist)$gamma)
}

values <- list()
