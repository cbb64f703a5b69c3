package reprisetest

import (
	"errors"
	"sync"
	"time"

	"reprise/internal/protocol"
)

// A session exchanges messages with a test server.
type session struct {
	connection *protocol.Connection
	replies    chan protocol.Message
	// requesting lets one request be open at a time, since the server answers them in order anyway.
	requesting sync.Mutex
	lastID     uint64

	// state guards what follows.
	state sync.Mutex
	now   string
	mocks map[string]mock
}

func newSession(connection *protocol.Connection, now string) *session {
	s := &session{connection: connection, replies: make(chan protocol.Message, 1), now: now, mocks: map[string]mock{}}
	go s.listen()
	return s
}

func (s *session) listen() {
	defer close(s.replies)
	for {
		message, err := s.connection.Receive()
		if err != nil {
			return
		}
		s.state.Lock()
		switch message.Type {
		case "run":
			go s.mocks[message.Mock].answer(s.connection, message)
		case "reply":
			s.now = message.Now
			s.replies <- message
		}
		s.state.Unlock()
	}
}

var errServerEnded = errors.New("`reprise test-server` has ended")

func (s *session) request(message protocol.Message) error {
	s.requesting.Lock()
	defer s.requesting.Unlock()
	s.lastID++
	message.ID = &s.lastID
	if s.connection.Send(message) != nil {
		return errServerEnded
	}
	reply, ok := <-s.replies
	if !ok {
		return errServerEnded
	}
	if reply.Error != "" {
		return errors.New(reply.Error)
	}
	return nil
}

func (s *session) addMock(name string, added mock) {
	s.state.Lock()
	defer s.state.Unlock()
	s.mocks[name] = added
}

func (s *session) clock() time.Time {
	s.state.Lock()
	defer s.state.Unlock()
	now, _ := time.Parse(time.RFC3339Nano, s.now) // The server writes it in this form.
	return now
}
