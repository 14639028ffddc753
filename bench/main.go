// Command bench measures Gleaner beside its peers, which it starts itself. Run
// it with `make bench`, or `make bench BENCH=name,name`. It exits with 1 if a
// job fails, cannot run here or misses its target.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

func main() { os.Exit(run()) }

func run() int {
	names := flag.String("jobs", "", "the jobs to run, with commas between (default all)")
	rounds := flag.Int("rounds", 3, "timed runs of each contender")
	flag.Parse()
	chosen, err := choose(*names)
	if err == nil && (*rounds < 1 || flag.NArg() > 0) {
		err = fmt.Errorf("give only -jobs and -rounds, with at least one round")
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		return 2
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	var gleaner testbed.Binary
	defer gleaner.Remove()

	fmt.Printf("%s/%s, %d processors, %s. Files are synthetic, and each copy is compared with its source.\n",
		runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version())
	status := 0
	for _, j := range chosen {
		fmt.Printf("\n%s: %s\n", j.name, j.about)
		met := false
		err := testbed.Run(ctx, j.name, os.Stderr, func(t testbed.T) {
			b := testbed.New(t)
			if j.run != nil {
				met = j.run(b, gleaner.Path(b), *rounds)
				return
			}
			result := j.setUp(b, gleaner.Path(b)).measure(b, *rounds)
			fmt.Print(result.report(j.target))
			met = result.ratio() >= j.target
		})
		if err != nil {
			fmt.Printf("  %v\n", err)
		}
		if err != nil || !met {
			status = 1
		}
	}
	return status
}
