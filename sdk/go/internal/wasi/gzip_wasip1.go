package wasi

import (
	"compress/gzip"
	"io"
	"net/http"
	"strings"
)

// asksForGzip follows http.Transport: a caller that names an encoding decodes it too, and a range of a compressed body
// could not be decoded.
func asksForGzip(request *http.Request) bool {
	return request.Header.Get("Accept-Encoding") == "" && request.Header.Get("Range") == "" &&
		request.Method != http.MethodHead
}

// decodeGzip makes a compressed response look as if it had been sent plain.
func decodeGzip(response *http.Response) {
	encoding := strings.ToLower(response.Header.Get("Content-Encoding"))
	if encoding != "gzip" && encoding != "x-gzip" {
		return
	}
	response.Header.Del("Content-Encoding")
	response.Header.Del("Content-Length")
	response.ContentLength = -1
	response.Uncompressed = true
	response.Body = &gzipBody{ReadCloser: response.Body}
}

// A gzipBody reads the gzip header only at the first Read, so that RoundTrip does not wait for the body.
type gzipBody struct {
	io.ReadCloser
	decoder *gzip.Reader
	err     error
}

func (b *gzipBody) Read(buffer []byte) (int, error) {
	if b.decoder == nil && b.err == nil {
		// For an empty body the error is io.EOF.
		b.decoder, b.err = gzip.NewReader(b.ReadCloser)
	}
	if b.err != nil {
		return 0, b.err
	}
	return b.decoder.Read(buffer)
}
