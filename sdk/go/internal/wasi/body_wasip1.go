package wasi

import (
	"context"
	"io"
	"net/http"
	"sync"
)

type responseBody struct {
	ctx       context.Context
	interrupt context.CancelCauseFunc
	// reading is held during a read, whose pollable must be dropped before the stream is.
	reading  sync.Mutex
	body     incomingBody
	stream   inputStream
	isClosed bool
}

func newResponseBody(ctx context.Context, body incomingBody) io.ReadCloser {
	ctx, interrupt := context.WithCancelCause(ctx)
	return &responseBody{ctx: ctx, interrupt: interrupt, body: body, stream: take[inputStream](bodyStream, body)}
}

func (b *responseBody) Read(buffer []byte) (int, error) {
	b.reading.Lock()
	defer b.reading.Unlock()
	if err := context.Cause(b.ctx); err != nil {
		return 0, err
	}
	return b.stream.read(b.ctx, buffer)
}

func (b *responseBody) Close() error {
	b.interrupt(http.ErrBodyReadAfterClose)
	b.reading.Lock()
	defer b.reading.Unlock()
	if !b.isClosed {
		b.isClosed = true
		dropInput(b.stream)
		dropIncomingBody(b.body)
	}
	return nil
}
