package reprise

// DefaultStream is the name of the stream that [Emit] adds to.
const DefaultStream = "default"

// A Stream is the name of a series of T, which clients follow while the run goes on. Each run has its own.
//
//	const progress reprise.Stream[int] = "progress"
type Stream[T any] string

// Emit adds a value. A state's values commit with its turn. If a step runs again, readers are told to discard its
// earlier values. In a mock or a plain test, it only checks the value.
func (s Stream[T]) Emit(value T) { emit(string(s), encode(value)) }

// Emit adds a value to the run's default stream. A [Stream] names another.
func Emit[T any](value T) { Stream[T](DefaultStream).Emit(value) }
