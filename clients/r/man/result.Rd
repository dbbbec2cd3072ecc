\name{summary.crs_result}
\alias{summary.crs_result}
\alias{plot.crs_result}
\alias{as.data.frame.crs_result}
\title{Read and Draw a Decision Map}
\description{
  What \code{\link{crs_select}}, \code{\link{crs_read}}, \code{\link{crs_run}} and
  \code{\link{crs_result}} return. The map has a row for each context and, within it, for each
  scenario. Means, gaps, losses and gains are in the objective's units. Every standard error is
  simulation error, and covers parameter uncertainty only if the simulator draws its parameters.
}
\usage{
\method{summary}{crs_result}(object, ...)
\method{plot}{crs_result}(x, what = c("map", "gaps"), across = NULL, up = NULL, rows = NULL,
     main = NULL, ...)
\method{as.data.frame}{crs_result}(x, row.names = NULL, optional = FALSE, ...,
              what = c("map", "estimates", "incremental"))
}
\arguments{
  \item{object, x}{A result.}
  \item{what}{For \code{plot}: the map, or how far each treatment is behind the chosen one. For
    \code{as.data.frame}: which of the tables below.}
  \item{across, up}{The variables on the map's axes. By default, those that have many
    values and change the choice most.}
  \item{rows}{The map's rows to draw. By default all of them, or for the gaps the least sure.}
  \item{main}{The title.}
  \item{row.names}{As for any data frame.}
  \item{optional, \dots}{Not used.}
}
\details{
  \code{plot} draws the same map as the report, scaled to fit the device. It shows the result as it
  was returned, so changes to its data frames have no effect. A result of up to 2,000 rows carries
  its default map and gaps, which can be drawn anywhere, also after \code{readRDS}. Any other figure
  is laid out by the program \command{crs} or, where there is none, by the server that this R
  session read the result from.
}
\value{
  A result is a list:
  \item{map}{A data frame: the variables, \code{best}, its estimated \code{confidence}, the
    \code{expected_loss} against the best, and the \code{weight} if the study has weights.}
  \item{estimates}{A row for each of the map's rows and each \code{treatment}, with \code{count},
    \code{mean}, \code{standard_error}, the \code{gap} to the chosen treatment, its
    \code{gap_standard_error}, and whether it is \code{excluded}. An output \code{cost} adds
    \code{cost_mean} and \code{cost_standard_error}, and pooling adds \code{pooled_mean} and
    \code{pooled_standard_error}.}
  \item{incremental}{Where the objective is a net benefit: for each context and treatment, the
    \code{cost} and \code{effect}, its \code{status} on the frontier, its comparator
    (\code{versus}), the increments, and the \code{icer} with the limits of its 95\% interval.
    \code{incremental_population} is the same for one treatment for everybody.}
  \item{pcs}{The \code{expected}, \code{minimum} and \code{all} probabilities of correct selection.
    Like \code{confidence}, they are estimates from the data.}
  \item{expected_loss}{The map's expected loss, by the contexts' weights and over all scenarios.}
  \item{one_for_all}{The best single \code{treatment} for everybody, the map's \code{gain} over it,
    and its \code{standard_error}. With several scenarios these are for the first, whose values are
    in \code{scenario}.}
  \item{scenarios}{Where the study varies a value: a row for each scenario, with its own
    \code{expected_loss}, \code{one_for_all}, \code{gain} and \code{pcs_expected}.}
  \item{certified}{Whether the study's stop, if it has one, was reached.}
  \item{stop}{Its \code{tolerance}, \code{confidence} and \code{scope}, the \code{open_rows} that it
    has not proven, the \code{replications_needed}, what it \code{assumes}, and its
    \code{blind_spot}.}
  \item{reliable, warnings}{Whether the data agree with what the confidences assume, and what to
    know before trusting them.}
  \item{failures, set_aside}{The latest runs that failed for good, and those that do not count.}
  \item{overrides}{The values that the runs were read under, if not the study's own.}
  \item{session, state, reason, replications, budget}{Where the session stands.}
  \item{contexts, treatments, goal, objective, estimator}{What the map is of, and what made it.}
}
\seealso{\code{\link{crs_rule}} and \code{\link{crs_report}}.}
