package wasi

import (
	"context"
	"errors"
	"io"
	"structs"
	"unsafe"

	"reprise/internal/abi"
)

type (
	inputStream  uint32
	outputStream uint32
	ioError      uint32
)

// A streamError is an operation's failure, or else says that the stream has closed.
type streamError struct {
	_        structs.HostLayout
	isClosed bool
	failure  ioError
}

func (e *streamError) lift() error {
	if e.isClosed {
		return io.EOF
	}
	defer dropError(e.failure)
	text := abi.Result[abi.Span]()
	defer abi.Release()
	debugString(e.failure, unsafe.Pointer(text))
	return errors.New(text.String())
}

func (s inputStream) read(ctx context.Context, buffer []byte) (int, error) {
	for {
		if count, err := s.readAvailable(buffer); count > 0 || err != nil || len(buffer) == 0 {
			return count, err
		}
		if err := subscribeInput(s).wait(ctx); err != nil {
			return 0, err
		}
	}
}

func (s inputStream) readAvailable(buffer []byte) (int, error) {
	result := abi.Result[abi.Variant[abi.Span]]()
	defer abi.Release()
	read(s, uint64(len(buffer)), unsafe.Pointer(result))
	if result.Tag != 0 {
		return 0, abi.Case[streamError](result).lift()
	}
	return copy(buffer, abi.Items[byte](result.Payload)), nil
}

type writer struct {
	ctx    context.Context
	stream outputStream
}

func (w writer) Write(data []byte) (written int, err error) {
	for written < len(data) {
		count, err := w.stream.writeAvailable(data[written:])
		if err == nil && count == 0 {
			err = subscribeOutput(w.stream).wait(w.ctx)
		}
		if err != nil {
			return written, err
		}
		written += count
	}
	return written, nil
}

func (s outputStream) writeAvailable(data []byte) (int, error) {
	room := abi.Result[abi.Variant[uint64]]()
	defer abi.Release()
	checkWrite(s, unsafe.Pointer(room))
	if room.Tag != 0 {
		return 0, abi.Case[streamError](room).lift()
	}
	count := min(room.Payload, uint64(len(data)))
	if count == 0 {
		return 0, nil
	}
	result := abi.Result[abi.Variant[streamError]]()
	defer abi.Release()
	write(s, unsafe.Pointer(&data[0]), uint32(count), unsafe.Pointer(result))
	if result.Tag != 0 {
		return 0, result.Payload.lift()
	}
	return int(count), nil
}

//go:wasmimport wasi:io/streams@0.2.0 [method]input-stream.read
func read(stream inputStream, most uint64, result unsafe.Pointer)

//go:wasmimport wasi:io/streams@0.2.0 [method]input-stream.subscribe
func subscribeInput(inputStream) pollable

//go:wasmimport wasi:io/streams@0.2.0 [resource-drop]input-stream
func dropInput(inputStream)

//go:wasmimport wasi:io/streams@0.2.0 [method]output-stream.check-write
func checkWrite(stream outputStream, result unsafe.Pointer)

//go:wasmimport wasi:io/streams@0.2.0 [method]output-stream.write
func write(stream outputStream, data unsafe.Pointer, length uint32, result unsafe.Pointer)

//go:wasmimport wasi:io/streams@0.2.0 [method]output-stream.subscribe
func subscribeOutput(outputStream) pollable

//go:wasmimport wasi:io/streams@0.2.0 [resource-drop]output-stream
func dropOutput(outputStream)

//go:wasmimport wasi:io/error@0.2.0 [method]error.to-debug-string
func debugString(failure ioError, result unsafe.Pointer)

//go:wasmimport wasi:io/error@0.2.0 [resource-drop]error
func dropError(ioError)
