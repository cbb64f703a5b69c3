module examples-go

go 1.25

require reprise v0.0.0

replace reprise => ./.reprise-sdk/sdk/go
