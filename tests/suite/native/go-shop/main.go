// A shop as people write one: the workflows are in a package that the web server imports too.
package main

import (
	"log"
	"net/http"
	"os"

	"reprise/client"
	"shop/orders"
)

// Neither the component nor the step process may run this.
func main() {
	daemon, err := client.New(client.Config{})
	if err != nil {
		log.Fatal(err)
	}
	log.Fatal(http.ListenAndServe(os.Args[1], orders.Handler(daemon)))
}
