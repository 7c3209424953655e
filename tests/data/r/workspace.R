# Writes workspace.RData: a table with odd columns, among objects that are no tables.
survey <- data.frame(d = c("A", "B", "B"), y = c(1, 2, 4))
survey$z <- scale(survey$y)
survey$open <- addNA(factor(c("a", NA, "b")))
survey$curve <- poly(survey$y, 2)
survey$items <- list(1, 1:2, "x")
survey$born <- as.Date(c(0, Inf, 99999999), origin = "1970-01-01")
survey$when <- as.POSIXlt("2020-01-01", tz = "UTC") + 0:2
survey$inner <- data.frame(a = 1:3, b = c("x", NA, "z"))
survey$bytes <- as.raw(1:3)
survey$means <- tapply(survey$y, survey$d, mean)[survey$d]
survey$text <- as.character(1:3)
helper <- compiler::cmpfun(function(x) x + 1)
plain <- function(x) x
model <- lm(y ~ d, survey)
store <- new.env()
save(helper, plain, model, store, survey, file = "workspace.RData")
