# Writes study.csv and clubsandwich.csv, which test_linear.py reads: Rscript clubsandwich.R
library(clubSandwich)
set.seed(1)
person <- rep(1:11, c(2, 5, 3, 8, 4, 2, 6, 3, 7, 4, 5))
n <- length(person)
study <- data.frame(
  person, week = ave(person, person, FUN = seq_along), rin = round(rnorm(n), 2),
  arm = ifelse(person <= 4, "a", "b"), site = sample(c("x", "y", "z"), n, TRUE, c(5, 3, 2))
)
study$y <- round(rnorm(11)[person] * study$week / 3 + rnorm(n) * (1 + (study$site == "z")), 3)
write.csv(study, "study.csv", row.names = FALSE)

recorded <- function(case, formula, term, cluster) {
  found <- coef_test(lm(formula, study), "CR2", cluster = cluster, test = "Satterthwaite", coefs = term)
  data.frame(case, estimate = found$beta, df = found$df_Satt, p_value = found$p_Satt)
}
write.csv(rbind(
  recorded("slope", y ~ site + rin, "rin", 1:n),
  recorded("contrast", y ~ rin + site, "sitez", 1:n),
  recorded("within", y ~ factor(person) + rin + week, "week", person),
  recorded("interaction", y ~ factor(person) + rin + week + I(week * (arm == "b")),
           'I(week * (arm == "b"))', person)
), "clubsandwich.csv", row.names = FALSE)
