# Every form in which R users return a number, outputs or treatments, and the advice for the rest.
library(crsclient)
attach(asNamespace("crsclient"), warn.conflicts = FALSE, name = "inside")

read <- function(answer, outputs = NULL, treatments = NULL) {
  unlist(attempt(function(job) answer, list(treatments = treatments), outputs), use.names = FALSE)
}
says <- function(message, words) is.character(message) && grepl(words, message, fixed = TRUE)
two <- c("cost", "qaly")
arms <- c("a", "b")

for (one in list(2, 2L, c("50%" = 2), matrix(2), list(2))) stopifnot(identical(read(one), 2))
stopifnot(identical(read(TRUE), 1), identical(read(2, "cost"), 2))
stopifnot(identical(read(list(days = 1, cost = 2), "cost"), 2))

for (both in list(
  list(qaly = 2, cost = 1L, note = "spare"), c(qaly = 2, cost = 1), data.frame(cost = 1, qaly = 2),
  cbind(cost = 1, qaly = 2), rbind(cost = 1, qaly = 2), list(cost = c(x = 1), qaly = matrix(2))
)) {
  stopifnot(identical(read(both, two), c(1, 2)))
}

table <- rbind(b = c(qaly = 4, cost = 3), a = c(2, 1))
for (all in list(
  list(cost = c(b = 3, a = 1), qaly = list(a = 2, b = 4), patients = 1000),
  table, t(table), as.data.frame(table), as.table(table),
  data.frame(strategy = factor(c("b", "a")), cost = c(3, 1), qaly = c(4, 2)),
  list(b = c(cost = 3, qaly = 4), a = list(qaly = 2, cost = 1), dropped = "anything")
)) {
  stopifnot(identical(read(all, two, arms), c(1, 2, 3, 4)))
}
for (all in list(
  c(b = 2, a = 1), list(a = 1, b = 2), data.frame(a = 1, b = 2), rbind(b = 2, a = 1),
  tapply(c(2, 1), c("b", "a"), mean), data.frame(arm = arms, value = 1:2)
)) {
  stopifnot(identical(read(all, NULL, arms), c(1, 2)))
}
stopifnot(identical(read(table, two, "b"), c(3, 4)))

numbered <- c("1", "2")
turned_round <- data.frame(cost = c(3, 1), qaly = c(4, 2))
for (all in list(
  cbind(option = 2:1, turned_round), cbind(sample = 1:2, turned_round, strategy_id = 2:1),
  cbind(comparator = numbered, strategy = rev(numbered), turned_round),
  data.frame(cost = c(1, 3), qaly = c(2, 4))
)) {
  stopifnot(identical(read(all, two, numbered), c(1, 2, 3, 4)))
}
stopifnot(
  says(read(cbind(turned_round, died = 2:1), two, numbered), "numbers under 'died'"),
  says(read(cbind(rank = 1:2, dose = 2:1, turned_round), two, numbered), "under 'dose'"),
  says(read(cbind(versus = rev(arms), name = arms, turned_round), two, arms), "under 'name'"),
  says(read(data.frame(versus = rev(arms), turned_round, row.names = arms), two, arms), "row names"),
  says(read(cbind(arm = c(1, 1), turned_round), two, numbered), "'1' more than once")
)

stopifnot(
  says(read(NA), "returned NA"), says(read(NULL), "NULL, not a number"),
  says(read("1"), "not a number"), says(read(factor(7)), "not a number"),
  says(read(1e300), "returned 1e+300"),
  says(read(1:3), "return their mean"), says(read(list(cost = 1, qaly = 2)), "`outputs`"),
  says(read(c(1, 2), two), "each output by name: 'cost', 'qaly'"),
  says(read(list(costs = 1, qaly = 2), two), "is 'costs' a misspelling?"),
  says(read(list(qaly = 2), "cost"), "no output 'cost': it gave 'qaly'"),
  says(read(c(cost = c(x = 1), qaly = 2), two), "use list() in place of c()"),
  says(read(c(cost = 1, cost = 5, qaly = 2), two), "'cost' more than once"),
  says(read(list(cost = 1:9, qaly = 2), two), "9 values as 'cost'"),
  says(read(unname(table), two, arms), "each treatment by name: 'a', 'b'"),
  says(read(replace(table, 1, NaN), two, arms), "NaN as 'qaly' for treatment 'b'"),
  says(read(sum(60000L * 60000L, na.rm = TRUE)), "integer overflow in 60000L * 60000L")
)

job <- list(context = "c", treatment = "t", seed = "s", parameters = "p", treatments = "T")
called <- function(simulate, all_at_once = FALSE) {
  tryCatch(as_caller(simulate, all_at_once)(job), crs_error = conditionMessage)
}
stopifnot(
  called(function(x, y, z, extra = "e") paste0(x, y, z, extra)) == "ctse",
  called(function(seed, context, treatment) paste0(context, treatment, seed)) == "cts",
  called(function(x, y, z, parameters) paste0(x, y, z, parameters)) == "ctsp",
  called(function(treatment, context) paste0(context, treatment)) == "ct",
  called(function(context, treatment, s = "default") paste0(context, treatment, s)) == "cts",
  called(function(context, seed, treatments) paste0(context, seed, treatments), TRUE) == "csT",
  called(function(...) paste0(...)) == "cts",
  called(function(patient, seed) paste0(patient, seed), TRUE) == "cs",
  says(called(function(context, seed) 1), "must take (context, treatment, seed)"),
  says(called(function(context, treatment, seed) 1, TRUE), "must take (context, seed)"),
  says(called(function(patient, arm, seed) 1, TRUE), "must take (context, seed)")
)
