package wasi

import (
	"errors"
	"structs"
	"unsafe"

	"reprise/internal/abi"
)

type (
	fields           uint32
	outgoingRequest  uint32
	outgoingBody     uint32
	futureResponse   uint32
	incomingResponse uint32
	incomingBody     uint32
)

// An errorCode is a variant, of whose payloads only an internal error's text is of use.
type errorCode struct {
	_    structs.HostLayout
	tag  uint8
	_    [0]uint64
	text abi.Variant[abi.Span]
	_    [12]byte
}

var errorNames = [...]string{
	"DNS timeout", "DNS error", "destination not found", "destination unavailable", "destination IP prohibited",
	"destination IP unroutable", "connection refused", "connection terminated", "connection timeout",
	"connection read timeout", "connection write timeout", "connection limit reached", "TLS protocol error",
	"TLS certificate error", "TLS alert received", "HTTP request denied", "HTTP request length required",
	"HTTP request body size", "HTTP request method invalid", "HTTP request URI invalid",
	"HTTP request URI too long", "HTTP request header section size", "HTTP request header size",
	"HTTP request trailer section size", "HTTP request trailer size", "HTTP response incomplete",
	"HTTP response header section size", "HTTP response header size", "HTTP response body size",
	"HTTP response trailer section size", "HTTP response trailer size", "HTTP response transfer coding",
	"HTTP response content coding", "HTTP response timeout", "HTTP upgrade failed", "HTTP protocol error",
	"loop detected", "configuration error", "internal error",
}

func (c *errorCode) lift() error {
	if isInternal := int(c.tag) == len(errorNames)-1; isInternal && c.text.Tag != 0 {
		return errors.New(abi.Text(c.text))
	}
	return errors.New(errorNames[c.tag])
}

//go:wasmimport wasi:http/types@0.2.0 [constructor]fields
func newFields() fields

//go:wasmimport wasi:http/types@0.2.0 [method]fields.append
func appendField(to fields, name, value string, result unsafe.Pointer)

//go:wasmimport wasi:http/types@0.2.0 [method]fields.entries
func fieldEntries(of fields, result unsafe.Pointer)

//go:wasmimport wasi:http/types@0.2.0 [resource-drop]fields
func dropFields(fields)

//go:wasmimport wasi:http/types@0.2.0 [constructor]outgoing-request
func newRequest(fields) outgoingRequest

//go:wasmimport wasi:http/types@0.2.0 [method]outgoing-request.set-method
func setMethod(request outgoingRequest, method uint32, other string) (refused bool)

//go:wasmimport wasi:http/types@0.2.0 [method]outgoing-request.set-scheme
func setScheme(request outgoingRequest, isSome bool, scheme uint32, other string) (refused bool)

//go:wasmimport wasi:http/types@0.2.0 [method]outgoing-request.set-authority
func setAuthority(request outgoingRequest, isSome bool, authority string) (refused bool)

//go:wasmimport wasi:http/types@0.2.0 [method]outgoing-request.set-path-with-query
func setPath(request outgoingRequest, isSome bool, path string) (refused bool)

//go:wasmimport wasi:http/types@0.2.0 [method]outgoing-request.body
func requestBody(request outgoingRequest, result unsafe.Pointer)

//go:wasmimport wasi:http/types@0.2.0 [resource-drop]outgoing-request
func dropRequest(outgoingRequest)

//go:wasmimport wasi:http/types@0.2.0 [method]outgoing-body.write
func bodyWriter(body outgoingBody, result unsafe.Pointer)

//go:wasmimport wasi:http/types@0.2.0 [static]outgoing-body.finish
func finishBody(body outgoingBody, hasTrailers bool, trailers fields, result unsafe.Pointer)

//go:wasmimport wasi:http/types@0.2.0 [resource-drop]outgoing-body
func dropOutgoingBody(outgoingBody)

//go:wasmimport wasi:http/types@0.2.0 [method]future-incoming-response.subscribe
func subscribeFuture(futureResponse) pollable

//go:wasmimport wasi:http/types@0.2.0 [method]future-incoming-response.get
func getResponse(future futureResponse, result unsafe.Pointer)

//go:wasmimport wasi:http/types@0.2.0 [resource-drop]future-incoming-response
func dropFuture(futureResponse)

//go:wasmimport wasi:http/types@0.2.0 [method]incoming-response.status
func responseStatus(incomingResponse) uint32

//go:wasmimport wasi:http/types@0.2.0 [method]incoming-response.headers
func responseHeaders(incomingResponse) fields

//go:wasmimport wasi:http/types@0.2.0 [method]incoming-response.consume
func consume(response incomingResponse, result unsafe.Pointer)

//go:wasmimport wasi:http/types@0.2.0 [resource-drop]incoming-response
func dropResponse(incomingResponse)

//go:wasmimport wasi:http/types@0.2.0 [method]incoming-body.stream
func bodyStream(body incomingBody, result unsafe.Pointer)

//go:wasmimport wasi:http/types@0.2.0 [resource-drop]incoming-body
func dropIncomingBody(incomingBody)

//go:wasmimport wasi:http/outgoing-handler@0.2.0 handle
func handle(request outgoingRequest, hasOptions bool, options uint32, result unsafe.Pointer)
