// Package orders takes payments.
package orders

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"time"

	"reprise"
	"reprise/httpclient"
)

type Order struct {
	ID    string `json:"id"`
	Cents int64  `json:"cents"`
}

type Receipt struct {
	Payment string `json:"payment"`
	Cents   int64  `json:"cents"`
	Note    string `json:"note,omitempty"`
}

const (
	Notes    reprise.Channel[string]   = "notes"
	Stage    reprise.Attribute[string] = "stage"
	Progress reprise.Stream[string]    = "progress"
)

var bank = &gateway{url: mustGetenv("BANK_URL"), http: &http.Client{Transport: &http.Transport{}}}

type gateway struct {
	url  string
	http *http.Client
}

func (g *gateway) charge(order Order) (string, error) {
	request, err := http.NewRequestWithContext(reprise.StepContext(), http.MethodPost, g.url+"/"+order.ID, nil)
	if err != nil {
		return "", err
	}
	request.Header.Set("Idempotency-Key", reprise.StepInfo().IdempotencyKey)
	response, err := httpclient.Check(g.http.Do(request))
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	payment, err := io.ReadAll(response.Body)
	fmt.Println("charged", order.ID)
	log.Print("the bank said ", response.StatusCode)
	return string(payment), err
}

func mustGetenv(name string) string {
	value := os.Getenv(name)
	if value == "" {
		log.Fatalf("set %s", name)
	}
	return value
}

var Charge = reprise.NewStep("charge", bank.charge, reprise.Native(), reprise.RetryDelay(time.Millisecond))

var Checkout = reprise.NewWorkflow("checkout", func(order Order) (Receipt, error) {
	payment, err := Charge.Run(order)
	if err != nil {
		return Receipt{}, err
	}
	if _, err := Record.Run(order); err != nil {
		return Receipt{}, err
	}
	return Receipt{Payment: payment, Cents: order.Cents}, nil
})

var Refund = reprise.NewWorkflow("refund", func(order Order) (Receipt, error) {
	Stage.Set("asking")
	if _, err := reprise.Ask[bool]("approve", reprise.Message("Refund "+order.ID+"?")); err != nil {
		return Receipt{}, err
	}
	Stage.Set("cooling off")
	Progress.Emit("approved")
	if err := reprise.Sleep(72 * time.Hour); err != nil {
		return Receipt{}, err
	}
	Stage.Set("due")
	Progress.Emit("due")
	note, err := Notes.Receive()
	return Receipt{Cents: -order.Cents, Note: note}, err
})

const total reprise.Attribute[int64] = "total"

var Till = reprise.NewActor("till", func(opening int64) error {
	total.Set(opening)
	return nil
})

var Add = reprise.NewUpdate(Till, "add", func(cents int64) (int64, error) {
	if cents < 0 {
		return 0, reprise.NewFailure("Negative", "a till only takes money")
	}
	return total.Update(func(held int64) int64 { return held + cents })
})

const Paid reprise.Channel[reprise.InboundRequest[Order]] = "paid"

var Invoice = reprise.NewWorkflow("invoice", func(reprise.None) (Order, error) {
	reprise.Emit(Paid.CallbackURL(reprise.ExpiresIn(time.Hour)))
	request, err := Paid.Receive()
	return request.Payload, err
})
