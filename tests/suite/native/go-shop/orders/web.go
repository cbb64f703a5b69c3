package orders

import (
	"encoding/json"
	"net/http"

	"reprise"
	"reprise/client"
)

// Handler takes an order, and replies with its receipt.
func Handler(daemon *client.Client) http.HandlerFunc {
	return func(writer http.ResponseWriter, request *http.Request) {
		var order Order
		if err := json.NewDecoder(request.Body).Decode(&order); err != nil {
			http.Error(writer, err.Error(), http.StatusBadRequest)
			return
		}
		run, err := client.Start(request.Context(), daemon, Checkout, order, reprise.ID(order.ID))
		if err != nil {
			http.Error(writer, err.Error(), http.StatusBadGateway)
			return
		}
		receipt, err := run.Output(request.Context())
		if err != nil {
			http.Error(writer, reprise.Kind(err), http.StatusPaymentRequired)
			return
		}
		_ = json.NewEncoder(writer).Encode(receipt) // The caller may have gone.
	}
}
