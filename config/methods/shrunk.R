# An example of a method in R: a normal law whose correlations are shrunk towards zero. Its edges are the partial
# correlations beyond three standard errors.

# check.names = FALSE keeps the variables' names as they are.
train <- as.matrix(read.csv(snakemake@input[["train"]], check.names = FALSE, encoding = "UTF-8"))
test <- as.matrix(read.csv(snakemake@input[["test"]], check.names = FALSE, encoding = "UTF-8"))
shrink <- snakemake@params[["shrink"]]

correlation <- (1 - shrink) * cor(train) + shrink * diag(ncol(train))
precision <- solve(correlation)
partial <- -cov2cor(precision)
kept <- which(upper.tri(partial) & abs(partial) > 3 / sqrt(nrow(train)), arr.ind = TRUE)
edges <- data.frame(source = colnames(train)[kept[, 1]], target = colnames(train)[kept[, 2]], weight = partial[kept])
write.csv(edges, snakemake@output[["edges"]], row.names = FALSE)

deviations <- apply(train, 2, sd)
scores <- scale(test, colMeans(train), deviations)
log_volume <- as.numeric(determinant(2 * pi * correlation)$modulus) / 2 + sum(log(deviations))
log_density <- -rowSums((scores %*% precision) * scores) / 2 - log_volume
write.csv(data.frame(log_density), snakemake@output[["scores"]], row.names = FALSE)
