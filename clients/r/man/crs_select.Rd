\name{crs_select}
\alias{crs_select}
\title{Find the Best Treatment for Every Context}
\description{
  Runs your simulator where the choice is still in doubt, until the budget is spent or the study's
  \code{stop} is reached, and returns the decision map. It starts and ends a private server: the
  program \command{crs}, which listens on this machine only, and ends when R does.
}
\usage{
crs_select(simulate, contexts, treatments, goal, budget, ..., name = NULL,
           state = "crs-state", workers = 1, setup = NULL, batch = NULL,
           timeout = NULL, fresh = FALSE, keep_runs = FALSE, checks = TRUE,
           worker_folders = FALSE, show_output = FALSE, dashboard = FALSE,
           report = NULL, quiet = FALSE)
}
\arguments{
  \item{simulate}{A \code{function(context, treatment, seed)} that returns one number, or with
    \code{outputs} a named list. \code{context} is a list, in which numbers are doubles and factors
    with no order are text. Ordered factors, dates and other classes arrive as they are.
    An argument \code{parameters} gets the treatment's parameters. With
    \code{all_treatments_at_once} it is a \code{function(context, seed)} that returns an answer
    under each treatment's name, or a matrix or data frame with a row for each treatment.
    \code{set.seed(seed)} is called before each run.}
  \item{contexts}{A data frame with a row for each context, a list of vectors for every
    combination, or the path of a table. A column \code{weight} says how common each context is.}
  \item{treatments}{Their names, a data frame with a column \code{name} and one for each
    parameter, or a named list of lists of parameters.}
  \item{goal}{\code{"maximize"} or \code{"minimize"}.}
  \item{budget}{The most calls of \code{simulate} to spend on the study.}
  \item{\dots}{Any other key of a study file, with tables as lists: \code{outputs},
    \code{objective}, \code{scenarios}, \code{all_treatments_at_once}, \code{exclude}, \code{stop},
    \code{common_random_numbers}, \code{estimator}, \code{strategy}, \code{seed} and so on.}
  \item{name}{With a name, every run is saved under \code{state}. The same call then resumes, and a
    call with other contexts, treatments or budget keeps every run that still applies.}
  \item{state}{The folder of named studies.}
  \item{workers}{How many new R processes run \code{simulate}. Each gets a copy of your workspace
    and attaches the same packages. With 0 it runs in this session, where \code{browser()} works.
    So it does with 1, if the copy cannot be made or gives other answers than the session.}
  \item{setup}{A function of no arguments, called once in each process that simulates. Use it for
    what cannot be copied, such as compiled code and connections.}
  \item{batch}{The replications chosen at a time. \code{NULL} leaves it to the server.}
  \item{timeout}{Seconds after which a run counts as failed.}
  \item{fresh}{Whether to start anew, and keep the earlier session under another name.}
  \item{keep_runs}{Whether to go on although the simulator's answers have changed.}
  \item{checks}{Whether to repeat a few runs, to find out if the simulator has changed or depends on
    anything but its seed.}
  \item{worker_folders}{Whether each worker gets a working folder of its own.}
  \item{show_output}{Whether to show what the workers print.}
  \item{dashboard}{Whether to serve a live page of this run, and print its address.}
  \item{report}{A file to write at the end: \file{.html}, \file{.svg}, \file{.png} or \file{.pdf}.}
  \item{quiet}{Whether to show no progress and no notes. Warnings are shown regardless.}
}
\details{
  \command{crs} is looked for in the option \code{crsclient.crs}, the variable \env{CRS_PROGRAM},
  the \env{PATH}, the active Python environment, and the folders \file{.crs} and \file{.local} in
  your home. If it is missing, the error (of class \code{crs_not_installed}) says what to run.

  A worker gets every object of your workspace under 20 MB, and the larger ones that the
  simulator's code names. Some runs are also made in this session, to compare with the workers'.
  R's own random numbers are left as they were before the call.
}
\value{A \link[=summary.crs_result]{result}.}
\seealso{\code{\link{crs_run}}, to work for a server that several machines share.}
\examples{
\dontrun{
simulate <- function(context, treatment, seed) {
  effect <- if (treatment == "statin") (context$age - 50) / 500 else 0
  list(cost = rnorm(1, 900 * (treatment == "statin"), 100), qaly = rnorm(1, 10 + effect, 0.1))
}
result <- crs_select(simulate, list(age = c(45, 55, 65, 75)), c("none", "statin"),
  goal = "maximize", budget = 5000, outputs = c("cost", "qaly"),
  objective = "wtp * qaly - cost", scenarios = list(wtp = c(20000, 50000))
)
summary(result)
plot(result)
}
}
