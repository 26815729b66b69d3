# Times R's mvLSW through its public calls. Arguments: two CSV series and a number of cycles.
if (!suppressMessages(require("mvLSW", quietly = TRUE))) quit(status = 3)
arguments <- commandArgs(trailingOnly = TRUE)
read <- function(path) ts(as.matrix(read.csv(path, header = FALSE)))
seconds <- function(work) system.time(work)[["elapsed"]]
worked <- read(arguments[1])
stocks <- read(arguments[2])
cycles <- as.integer(arguments[3])

spectrum <- mvEWS(worked, kernel.param = 32)
estimate <- replicate(cycles, seconds(mvEWS(worked, kernel.param = 32)))
cycle <- replicate(cycles, seconds(mvEWS(rmvLSW(Spectrum = spectrum), kernel.param = 32)))
study <- seconds({
  s <- mvEWS(stocks, filter.number = 7, kernel.param = 32)
  products <- AutoCorrIP(J = 10, filter.number = 7)
  ApxCI(s, var = varEWS(s, ACWIP = products))
  coherence(s)
  coherence(s, partial = TRUE)
})
cat("\n", median(estimate), median(cycle), study, "\n")
