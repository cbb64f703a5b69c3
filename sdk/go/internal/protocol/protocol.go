// Package protocol holds the messages of docs/step-protocol.md, which step processes and test helpers exchange with
// the reprise binary.
package protocol

import (
	"encoding/json"
	"io"
	"sync"
)

// A Message has the fields of every type of message. Values are strings that hold JSON text.
type Message struct {
	Type string  `json:"type"`
	ID   *uint64 `json:"id,omitempty"`

	Manifest   string `json:"manifest,omitempty"`
	Concurrent *bool  `json:"concurrent,omitempty"`

	Step    string   `json:"step,omitempty"`
	Input   string   `json:"input,omitempty"`
	Info    string   `json:"info,omitempty"`
	Details string   `json:"details,omitempty"`
	Stream  *string  `json:"stream,omitempty"`
	Value   string   `json:"value,omitempty"`
	Output  string   `json:"output,omitempty"`
	Failure *Failure `json:"failure,omitempty"`
	Message string   `json:"message,omitempty"`

	URL   string `json:"url,omitempty"`
	Now   string `json:"now,omitempty"`
	Mock  string `json:"mock,omitempty"`
	By    any    `json:"by,omitempty"`
	Run   string `json:"run,omitempty"`
	Until string `json:"until,omitempty"`
	Error string `json:"error,omitempty"`
}

// A Failure is how an attempt failed.
type Failure struct {
	Kind       string `json:"kind"`
	Message    string `json:"message"`
	Retryable  bool   `json:"retryable"`
	Details    string `json:"details,omitempty"`
	Stack      string `json:"stack,omitempty"`
	RetryAfter string `json:"retry_after,omitempty"`
}

// A Connection carries messages, one on each line. Many goroutines may send, and one may receive.
type Connection struct {
	decoder *json.Decoder
	sending sync.Mutex
	encoder *json.Encoder
}

// NewConnection reads messages from one stream, and writes them to another.
func NewConnection(reader io.Reader, writer io.Writer) *Connection {
	encoder := json.NewEncoder(writer)
	encoder.SetEscapeHTML(false)
	return &Connection{decoder: json.NewDecoder(reader), encoder: encoder}
}

// Send writes one message.
func (c *Connection) Send(message Message) error {
	c.sending.Lock()
	defer c.sending.Unlock()
	return c.encoder.Encode(message)
}

// Receive waits for the next message.
func (c *Connection) Receive() (Message, error) {
	var message Message
	err := c.decoder.Decode(&message)
	return message, err
}
