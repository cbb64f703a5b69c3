// A higher `go` line or a dependency here would stop every project from building until it is tidied.
module reprise

go 1.25
