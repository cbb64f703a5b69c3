package wasi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strconv"
	"unsafe"

	"reprise/internal/abi"
)

// RoundTrip sends one request through wasi:http. It follows no redirect.
func RoundTrip(request *http.Request) (*http.Response, error) {
	if request.Body != nil {
		defer request.Body.Close()
	}
	ctx := request.Context()
	if err := context.Cause(ctx); err != nil {
		return nil, err
	}
	outgoing, err := lowerRequest(request)
	if err != nil {
		return nil, err
	}
	future, err := send(outgoing, request)
	if err != nil {
		return nil, err
	}
	defer dropFuture(future)
	if err := subscribeFuture(future).wait(ctx); err != nil {
		return nil, err
	}
	result := abi.Result[abi.Variant[abi.Variant[abi.Variant[errorCode]]]]()
	defer abi.Release()
	getResponse(future, unsafe.Pointer(result))
	incoming, err := handleOrError[incomingResponse](&result.Payload.Payload)
	if err != nil {
		return nil, err
	}
	response := liftResponse(incoming, request)
	if asksForGzip(request) {
		decodeGzip(response)
	}
	return response, nil
}

func lowerRequest(request *http.Request) (outgoingRequest, error) {
	const otherMethod = 9 // the case that holds any name
	scheme, ok := map[string]uint32{"http": 0, "https": 1}[request.URL.Scheme]
	if !ok {
		return 0, fmt.Errorf("unsupported protocol scheme %q", request.URL.Scheme)
	}
	headers, err := lowerHeaders(request)
	if err != nil {
		return 0, err
	}
	outgoing := newRequest(headers)
	if setMethod(outgoing, otherMethod, cmp.Or(request.Method, http.MethodGet)) ||
		setScheme(outgoing, true, scheme, "") ||
		setAuthority(outgoing, true, request.URL.Host) ||
		setPath(outgoing, true, request.URL.RequestURI()) {
		dropRequest(outgoing)
		return 0, errors.New("invalid method or URL")
	}
	return outgoing, nil
}

func lowerHeaders(request *http.Request) (fields, error) {
	const forbidden = 1 // such as Connection, which is the host's to set
	header := http.Header{}
	maps.Copy(header, request.Header)
	if asksForGzip(request) {
		header.Set("Accept-Encoding", "gzip")
	}
	header.Del("Content-Length")
	if request.ContentLength > 0 {
		header.Set("Content-Length", strconv.FormatInt(request.ContentLength, 10))
	}
	lowered := newFields()
	result := abi.Result[abi.Variant[uint8]]()
	defer abi.Release()
	for name, values := range header {
		for _, value := range values {
			if appendField(lowered, name, value, unsafe.Pointer(result)); result.Tag != 0 && result.Payload != forbidden {
				dropFields(lowered)
				return 0, fmt.Errorf("invalid header field %q", name)
			}
		}
	}
	return lowered, nil
}

// send returns once the whole body is on its way.
func send(outgoing outgoingRequest, request *http.Request) (futureResponse, error) {
	if request.Body == nil || request.Body == http.NoBody {
		return start(outgoing)
	}
	body := take[outgoingBody](requestBody, outgoing)
	future, err := start(outgoing)
	if err != nil {
		dropOutgoingBody(body)
		return 0, err
	}
	// If the other side stopped reading, its response or the connection's error says why.
	if err := writeBody(request.Context(), body, request.Body); err != nil && err != io.EOF {
		dropFuture(future)
		return 0, err
	}
	return future, nil
}

func start(outgoing outgoingRequest) (futureResponse, error) {
	result := abi.Result[abi.Variant[errorCode]]()
	defer abi.Release()
	handle(outgoing, false, 0, unsafe.Pointer(result))
	return handleOrError[futureResponse](result)
}

func writeBody(ctx context.Context, body outgoingBody, content io.Reader) error {
	stream := take[outputStream](bodyWriter, body)
	_, err := io.Copy(writer{ctx, stream}, content)
	dropOutput(stream)
	if err != nil {
		dropOutgoingBody(body)
		return err
	}
	result := abi.Result[abi.Variant[errorCode]]()
	defer abi.Release()
	if finishBody(body, false, 0, unsafe.Pointer(result)); result.Tag != 0 {
		return result.Payload.lift()
	}
	return nil
}

func liftResponse(incoming incomingResponse, request *http.Request) *http.Response {
	defer dropResponse(incoming)
	status, header := int(responseStatus(incoming)), liftHeaders(responseHeaders(incoming))
	length, err := strconv.ParseInt(header.Get("Content-Length"), 10, 64)
	if err != nil {
		length = -1
	}
	body := take[incomingBody](consume, incoming)
	return &http.Response{
		Status:        fmt.Sprintf("%d %s", status, http.StatusText(status)),
		StatusCode:    status,
		Proto:         "HTTP/1.1",
		ProtoMajor:    1,
		ProtoMinor:    1,
		Header:        header,
		ContentLength: length,
		Body:          newResponseBody(request.Context(), body),
		Request:       request,
	}
}

func liftHeaders(headers fields) http.Header {
	defer dropFields(headers)
	entries := abi.Result[abi.Span]()
	defer abi.Release()
	fieldEntries(headers, unsafe.Pointer(entries))
	header := http.Header{}
	for _, entry := range abi.Items[[2]abi.Span](*entries) {
		header.Add(entry[0].String(), entry[1].String())
	}
	return header
}

// take gets a resource's child, which fails only if it has been taken before.
func take[Child, Parent ~uint32](from func(Parent, unsafe.Pointer), parent Parent) Child {
	result := abi.Result[abi.Variant[Child]]()
	defer abi.Release()
	from(parent, unsafe.Pointer(result))
	return result.Payload
}

func handleOrError[Handle ~uint32](result *abi.Variant[errorCode]) (Handle, error) {
	if result.Tag != 0 {
		return 0, result.Payload.lift()
	}
	return *abi.Case[Handle](result), nil
}
