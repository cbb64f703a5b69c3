package main

import (
	"encoding/json"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"reflect"
	"time"

	"reprise"
)

// Trials says which values to generate.
type Trials struct {
	Seed  uint64 `json:"seed"`
	Cases int    `json:"cases"`
}

// A Sample has a field of each kind that crosses the host.
type Sample struct {
	Flag     bool
	Signed   int64
	Unsigned uint64
	Single   float32
	Double   float64
	Text     string
	Bytes    []byte
	Time     time.Time
	Span     time.Duration
	Wide     big.Int
	Pair     [2]int8
	Loose    any
	Next     *Sample
	List     []Sample
	ByText   map[string]Pairing
	ByNumber map[int64]*Sample
}

// A Pairing has two fields whose names differ only in case.
type Pairing struct{ ID, Id uint32 }

var mirror = reprise.NewStep("mirror", func(sample Sample) (Sample, error) { return sample, nil }, placement)

var _ = reprise.NewWorkflow("round_trips", roundTrips,
	reprise.Description("Passes generated values through a step, and checks that each comes back as it left."))

func roundTrips(trials Trials) (int, error) {
	random := rand.New(rand.NewPCG(trials.Seed, 0))
	for i := range trials.Cases {
		sent := newSample(random, 2)
		read, err := mirror.Run(sent)
		if err != nil {
			return 0, fmt.Errorf("seed %d, case %d, %+v: %w", trials.Seed, i, sent, err)
		}
		if !reflect.DeepEqual(read, sent) {
			return 0, fmt.Errorf("seed %d, case %d: %+v came back as %+v", trials.Seed, i, sent, read)
		}
	}
	return trials.Cases, nil
}

func newSample(random *rand.Rand, depth int) Sample {
	sample := Sample{
		Flag:     random.IntN(2) == 1,
		Signed:   int64(random.Uint64()) >> random.IntN(64),
		Unsigned: random.Uint64(),
		Single:   float32(math.Ldexp(random.Float64()-0.5, random.IntN(260)-140)),
		Double:   math.Ldexp(random.Float64()-0.5, random.IntN(2080)-1060),
		Text:     newText(random),
		Bytes:    append([]byte(newText(random)), 0xff),
		Time:     time.Unix(random.Int64N(1<<37), random.Int64N(1e9)).UTC(),
		Span:     time.Duration(random.Uint64()),
		Pair:     [2]int8{int8(random.Uint32()), int8(random.Uint32())},
		ByText:   map[string]Pairing{newText(random): {random.Uint32(), random.Uint32()}},
	}
	sample.Wide.Lsh(big.NewInt(int64(random.Uint64())|1), random.UintN(200))
	sample.Loose = []any{json.Number(sample.Wide.String()), nil, map[string]any{newText(random): true}}
	if depth == 0 {
		return sample
	}
	switch inner := newSample(random, depth-1); random.IntN(4) {
	case 0:
		sample.Next = &inner
	case 1:
		sample.List = []Sample{inner}
	case 2:
		sample.ByNumber = map[int64]*Sample{inner.Signed: &inner, ^inner.Signed: nil}
	default:
		sample.List = []Sample{}
	}
	return sample
}

func newText(random *rand.Rand) string {
	limits := []int32{0x80, 0x3000, 0x110000}
	characters := make([]rune, random.IntN(8))
	for i := range characters {
		characters[i] = random.Int32N(limits[random.IntN(len(limits))])
	}
	return string(characters)
}
