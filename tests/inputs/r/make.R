# Writes the files beside it, so that the tests read what R itself wrote: Rscript make.R
counts <- matrix(c(1L, NA, 3:12), 4, dimnames = list(c("TP53", "RPL3", "NA", "SLC2A1"), c("a", "b", "é")))
traits <- data.frame(row.names = c("é", "b", "a"), age = c(30L, NA, 50L), group = factor(c(2, 1, NA)))
saveRDS(counts, "matrix.rds")
saveRDS(data.frame(gene_id = rownames(counts), counts, row.names = NULL), "frame.rds", compress = "xz")
saveRDS(Matrix::Matrix(counts, sparse = TRUE), "sparse.rds")
saveRDS(list(abundance = counts / 2, counts = counts), "list.rds", version = 2)
saveRDS(traits, "traits.rds")
saveRDS(unname(counts), "unnamed.rds")
saveRDS(setNames(as.data.frame(counts), c("a", "b", "a")), "repeated.rds")
datExpr <- as.data.frame(t(counts))
halves <- counts / 2
twice <- function(x) 2 * x
save(datExpr, twice, halves, file = "two.RData")
