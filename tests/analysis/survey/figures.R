suppressMessages(library(survey))
d <- read.csv(file("stdin"))
d <- transform(d, one = 1, w = size / ave(size, stratum, FUN = length), yy = height^2)
for (p in c("a", "b")) {
  e <- d[[p]] - d$height
  m <- d[[paste0("map_", p)]]
  d[paste0(c("e", "ae", "se", "pp", "yp", "ok", "hit", "shown", "mixed"), p)] <- list(
    e, abs(e), e^2, d[[p]]^2, d[[p]] * d$height, 1 * (m == d$cover),
    1 * (m == 2 & d$cover == 2), 1 * (m == 2), 1 * (m == 2 & d$cover == 1))
}
d$true <- 1 * (d$cover == 2)
strata <- svydesign(~1, strata = ~stratum, fpc = ~size, data = d)
designs <- list(
  random = svydesign(~1, weights = ~one, data = d),
  strata = strata,
  clusters = svydesign(~site, weights = ~one, data = d),
  both = svydesign(~site, strata = ~stratum, weights = ~w, data = d),
  zone = subset(strata, west == "True"),
  weights = svydesign(~1, strata = ~stratum, fpc = ~size, weights = ~ I(w * weight), data = d),
  gaps = subset(strata, clear == "True"),
  stacked = svydesign(~1, strata = ~stratum, fpc = ~size, data = d[d$labelled == "True", ]),
  full = svydesign(~1, strata = ~stratum, fpc = ~few, data = d))
scores <- c(bias = "e#", mae = "ae#", rmse = "sqrt(se#)", accuracy = "ok#",
            r = "(yp# - height * #) / sqrt((yy - height^2) * (pp# - #^2))")
of <- function(text, p) paste0("(", gsub("#", p, text), ")")
wanted <- c(
  setNames(of(scores, "b"), paste0("score,", names(scores))),
  setNames(paste(of(scores, "b"), "-", of(scores, "a")), paste0("difference,", names(scores))),
  "users_accuracy," = "hitb / shownb", "producers_accuracy," = "hitb / true", "confusion," = "mixedb")
cat("design,variable,metric,value,se\n")
show <- function(...) cat(sprintf("%s,%s,%.12g,%.12g\n", ...))
for (name in names(designs)) {
  for (key in names(wanted)) {
    formula <- str2lang(wanted[[key]])
    found <- svycontrast(svymean(reformulate(all.vars(formula)), designs[[name]]), formula)
    show(name, key, coef(found), SE(found))
  }
  area <- if (name == "zone") svytotal(~ I(true / sum(d$w)), designs$zone) else svymean(~true, if (name == "gaps") strata else designs[[name]])
  show(name, "area,", coef(area), SE(area))
}
