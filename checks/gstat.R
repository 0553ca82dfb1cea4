# Writes the data and the answers of gstat and fields that checks/gstat.py compares with.
suppressMessages({library(sp); library(gstat)})
setwd(commandArgs(trailingOnly = TRUE)[1])
save <- function(table, name) write.csv(as.data.frame(table), paste0(name, ".csv"), row.names = FALSE)

data(meuse, meuse.grid, walker)
save(meuse[c("x", "y", "zinc", "dist")], "meuse")
save(meuse.grid[c("x", "y", "dist")], "meuse_grid")
save(walker, "walker")
save(walker.exh, "walker_truth")
data(ozone2, package = "fields")
save(data.frame(lon = ozone2$lon.lat[, 1], lat = ozone2$lon.lat[, 2], unname(t(ozone2$y))), "ozone")

coordinates(meuse) <- ~x + y
coordinates(meuse.grid) <- ~x + y
model <- vgm(0.59, "Sph", 900, add.to = vgm(0.05, "Err", 0))
save(variogram(log(zinc) ~ 1, meuse)[c("np", "dist", "gamma")], "variogram")
save(krige(log(zinc) ~ dist, meuse, meuse.grid, model, debug.level = 0), "universal")

# Each zone is given as the points of a fine lattice, so that gstat's own coarse one plays no part.
points <- read.csv("zone_points.csv")
blocks <- lapply(split(points[c("x", "y")], points$zone), function(own) {
  centre <- colMeans(own)
  at <- SpatialPoints(t(centre))
  as.data.frame(krige(log(zinc) ~ 1, meuse, at, model, block = sweep(own, 2, centre), debug.level = 0))
})
save(do.call(rbind, blocks), "blocks")

save(krige(V ~ 1, walker, walker.exh[seq(1, 300, 13), seq(1, 260, 13)],
           vgm(70000, "Sph", 35, add.to = vgm(22000, "Err", 0)), debug.level = 0), "walker_kriged")
