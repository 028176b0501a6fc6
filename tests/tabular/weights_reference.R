# Prints the values in test_weight_kinds.py. Needs the packages survival, survey and sandwich.
suppressMessages({library(survival); library(survey); library(sandwich)})
i <- 1:240
d <- data.frame(x = 2 * sin(i), g = c("a", "b", "c")[(i * i) %% 7 %% 3 + 1], psu = i %% 37, n = 1 + (i * 5) %% 4)
d$y <- 1 + d$x + (d$g == "b") + sin(i * i) * (1.5 + cos(i)) + sin(d$psu)
d$cut <- pmax(d$y, 0.5)
d$w <- ifelse(d$y > 0.5, 2.5, 19) * (1.2 + cos(3 * i))
long <- d[rep(i, d$n), ]
show <- function(name, coef, V, sigma) {
  numbers <- function(v) paste0("[", paste(sprintf("%.10g", v), collapse = ", "), "]")
  cat(sprintf('"%s": (%s, %s, %.10g),\n', name, numbers(coef), numbers(sqrt(diag(V))), sigma))
}
tobit <- Surv(cut, cut > 0.5, type = "left") ~ x + g
tight <- survreg.control(rel.tolerance = 1e-13, iter.max = 100)
m <- lm(y ~ x + g, long)
show("y n frequency", coef(m), vcov(m), sigma(m))
show("y n frequency --se hc1", coef(m), vcovHC(m, "HC1"), sigma(m))
show("y n frequency --cluster psu", coef(m), vcovCL(m, ~psu, type = "HC1"), sigma(m))
m <- lm(y ~ x + g, d, weights = w)
show("y w precision", coef(m), vcov(m), sigma(m))
s <- sqrt(deviance(m) / (sum(d$w) - 4))
show("y w frequency", coef(m), vcov(m) * (s / sigma(m))^2, s)
s <- sigma(m) / sqrt(mean(d$w))
show("y w sampling --se hc1", coef(m), vcovHC(m, "HC1"), s)
for (ids in c(~1, ~psu)) {
  design <- svydesign(ids, weights = ~w, data = d)
  option <- if (ids == ~1) "" else " --cluster psu"
  m <- svyglm(y ~ x + g, design)
  show(paste0("y w sampling", option), coef(m), vcov(m), s)
  m <- svysurvreg(tobit, design, dist = "gaussian", control = tight)
  show(paste0("cut w sampling", option), coef(m), vcov(m), m$scale)
}
m <- survreg(tobit, d, weights = w, dist = "gaussian", control = tight)
show("cut w frequency", coef(m), vcov(m), m$scale)
cat("log likelihood", sprintf("%.10g", m$loglik[2]), "\n")
m <- lm(y ~ x + g, d, weights = w)
new <- data.frame(x = c(0.5, 4), g = c("c", "a"))
print(predict(m, new, interval = "confidence"), digits = 11)
print(predict(m, new, interval = "prediction", weights = c(1, 10)), digits = 11)
