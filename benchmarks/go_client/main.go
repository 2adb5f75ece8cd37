// Sends statements to a Bolt server from many clients at once, for benchmarks/many_clients.py.
// It reads a Job as JSON, prints an empty line once it has connected, and then an Outcome as JSON.
// It keeps its connections until its input ends, so that the caller can measure the work without them.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"math/rand"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/neo4j/neo4j-go-driver/v5/neo4j"
	"github.com/neo4j/neo4j-go-driver/v5/neo4j/config"
)

type Job struct {
	URI, User, Password string
	Clients             int
	Seconds             float64
	Seed                int64
	Ids                 int64    // $id is drawn from 0 up to this
	Statements          []string // each is drawn with the same chance
}

type Outcome struct {
	Count   int
	Seconds float64
	P99     map[string]float64 // for each statement, in milliseconds
}

func main() {
	var job Job
	check(json.NewDecoder(os.Stdin).Decode(&job))
	ctx := context.Background()
	driver, err := neo4j.NewDriverWithContext(job.URI, neo4j.BasicAuth(job.User, job.Password, ""), func(c *config.Config) {
		c.MaxConnectionPoolSize = job.Clients
		c.TelemetryDisabled = true
	})
	check(err)
	defer driver.Close(ctx)

	var connected, done sync.WaitGroup
	var lock sync.Mutex
	var began time.Time
	start := make(chan struct{})
	times := map[string][]float64{}
	for client := range job.Clients {
		connected.Add(1)
		done.Add(1)
		go func() {
			defer done.Done()
			random := rand.New(rand.NewSource(job.Seed<<16 + int64(client)))
			session := driver.NewSession(ctx, neo4j.SessionConfig{DatabaseName: "neo4j", AccessMode: neo4j.AccessModeRead})
			defer session.Close(ctx)
			// An open transaction holds its connection, so each client makes one before the clock starts.
			transaction, err := session.BeginTransaction(ctx)
			check(err)
			connected.Done()
			<-start
			check(transaction.Rollback(ctx))
			for time.Since(began).Seconds() < job.Seconds {
				text, sent := job.Statements[random.Intn(len(job.Statements))], time.Now()
				result, err := session.Run(ctx, text, map[string]any{"id": random.Int63n(job.Ids)})
				check(err)
				_, err = result.Collect(ctx)
				check(err)
				milliseconds := 1000 * time.Since(sent).Seconds()
				lock.Lock()
				times[text] = append(times[text], milliseconds)
				lock.Unlock()
			}
		}()
	}
	connected.Wait()
	fmt.Println()
	began = time.Now()
	close(start)
	done.Wait()

	outcome := Outcome{Seconds: time.Since(began).Seconds(), P99: map[string]float64{}}
	for text, all := range times {
		slices.Sort(all)
		outcome.Count += len(all)
		outcome.P99[text] = all[len(all)*99/100]
	}
	check(json.NewEncoder(os.Stdout).Encode(outcome))
	_, err = io.Copy(io.Discard, os.Stdin)
	check(err)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
