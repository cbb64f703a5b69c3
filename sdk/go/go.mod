module reprise

go 1.25
