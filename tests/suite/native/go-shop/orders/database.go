package orders

import (
	"context"
	"log"

	"github.com/jackc/pgx/v5/pgxpool"

	"reprise"
)

var pool *pgxpool.Pool

func init() {
	log.SetFlags(0)
	var err error
	pool, err = pgxpool.New(context.Background(), mustGetenv("DATABASE_URL"))
	if err != nil {
		log.Fatal(err)
	}
}

func (o Order) save(ctx context.Context) error {
	_, err := pool.Exec(ctx, "insert into orders values ($1, $2) on conflict do nothing", o.ID, o.Cents)
	return err
}

var Record = reprise.NewStep("record", func(order Order) (reprise.None, error) {
	return reprise.None{}, order.save(reprise.StepContext())
}, reprise.Native())
