package main

import (
	"fmt"
	"go/ast"
	"go/constant"
	"slices"
	"strings"
)

// Libraries may always find these variables unset. This must match the list in internal/environment/guard.go.
const harmlessVariables = `CLICOLOR CLICOLOR_FORCE COLORTERM FORCE_COLOR NO_COLOR TERM GODEBUG GOPROTODEBUG
	GOLANG_PROTOBUF_REGISTRATION_CONFLICT GRPC_GO_LOG_FORMATTER GRPC_GO_LOG_SEVERITY_LEVEL GRPC_GO_LOG_VERBOSITY_LEVEL`

// An allowance is what the program gives to reprise.AllowUnset and reprise.AllowUnsetIn.
type allowance struct{ names, libraries []string }

func findAllowance(p *project) (allowance, error) {
	var allowed allowance
	for _, file := range p.files {
		for node := range ast.Preorder(file.syntax) {
			call, isCall := node.(*ast.CallExpr)
			if !isCall || !isSDK(p.named(call.Fun), "AllowUnset", "AllowUnsetIn") {
				continue
			}
			function := p.named(call.Fun).Name()
			for _, argument := range call.Args {
				text, isConstant := p.constantString(argument)
				if !isConstant {
					return allowance{}, fmt.Errorf("%s: the build cannot know this argument of reprise.%s; "+
						"give each name as a constant", p.place(argument.Pos()), function)
				}
				if function == "AllowUnset" {
					allowed.names = append(allowed.names, text)
				} else {
					allowed.libraries = append(allowed.libraries, text)
				}
			}
		}
	}
	return allowed, nil
}

func (a allowance) allows(read environmentRead) bool {
	if read.name != "" && slices.Contains(a.names, read.name) {
		return true
	}
	if read.by.isLibrary() && slices.Contains(strings.Fields(harmlessVariables), read.name) {
		return true
	}
	return slices.ContainsFunc(a.libraries, func(library string) bool {
		return strings.HasPrefix(read.by.ImportPath+"/", library+"/")
	})
}

func (p *project) constantString(expression ast.Expr) (text string, ok bool) {
	value := p.info.Types[expression].Value
	if value == nil || value.Kind() != constant.String {
		return "", false
	}
	return constant.StringVal(value), true
}
