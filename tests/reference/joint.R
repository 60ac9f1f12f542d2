# One function for each group of cases in joint_cases.py.
suppressMessages(library(spacetime))

METALS <- c("zinc", "lead", "copper")

metals <- function(drift, means = NULL, ...) {
  g <- NULL
  for (i in 1:3) {
    g <- gstat(g, METALS[i], as.formula(paste(METALS[i], "~", drift)), data[!is.na(data[[METALS[i]]]), ], beta = means[i], ...)
  }
  g
}

pair_name <- function(i, j) paste(unique(METALS[c(i, j)]), collapse = ".")

COKRIGING <- function(nuggets, sills, ..., block = numeric(0)) {
  g <- metals(...)
  for (i in 1:3) for (j in i:3) g$model[[pair_name(i, j)]] <- vgm(sills[i, j], "Sph", 950, nuggets[i, j])
  as.list(predict(g, targets, block = block, debug.level = 0)@data)
}

# The entries follow the upper triangle, row by row.
in_order <- function(bins) do.call(rbind, lapply(1:3, function(i) bins[unlist(lapply(i:3, function(j) which(bins$id == pair_name(i, j)))), ]))

CROSS_VARIOGRAMS <- function(drift) {
  found <- in_order(variogram(metals(drift)))
  list(gamma = found$gamma, count = found$np, distance = found$dist)
}

CROSS_FITS <- function(family, range) {
  bins <- variogram(metals("1"))
  fit <- fit.lmc(bins, metals("1"), vgm(0.5, family, range, 0.05))
  bins <- in_order(bins)
  list(curve = mapply(function(id, h) variogramLine(fit$model[[id]], dist_vector = h)$gamma, as.character(bins$id), bins$dist, USE.NAMES = FALSE))
}

in_time <- function(table) {
  places <- table[table$time == table$time[1], ]
  STFDF(geometry(places), as.POSIXct("2001-01-01", tz = "UTC") + unique(table$time), table@data[intersect(c("v", "a"), names(table))])
}

in_days <- function(model) structure(model, "temporal unit" = "days")

TIME_KRIGING <- function(model, formula, ...) {
  known <- as(in_time(data), "STIDF")[which(!is.na(data$v)), ]
  found <- krigeST(formula, known, as(geometry(in_time(targets)), "STF"), in_days(model), computeVar = TRUE, progress = FALSE, ...)
  list(estimate = found$var1.pred, variance = found$var1.var)
}

time_bins <- function() variogramST(v ~ 1, in_time(data), tlags = 0:4, boundaries = seq(0, 400, 50), progress = FALSE)

TIME_VARIOGRAMS <- function() {
  found <- time_bins()
  list(gamma = found$gamma, count = found$np, distance = found$dist)
}

TIME_FITS <- function(model) {
  bins <- time_bins()
  size <- length(extractPar(model))
  upper <- if (model$stModel == "separable") c(Inf, 1, Inf, 1, Inf) else rep(Inf, size)
  fit <- fit.StVariogram(bins, model, fit.method = 1, lower = rep(1e-6, size), upper = upper,
    control = list(parscale = extractPar(model), maxit = 1000))
  bins <- bins[bins$np > 0, ]
  list(curve = variogramSurface(fit, data.frame(spacelag = bins$dist, timelag = as.numeric(bins$timelag)))$gamma)
}
