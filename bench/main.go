// Command bench measures Gleaner beside its peers, which it starts itself. Run
// it with `make bench`, or `make bench BENCH=name,name ROUNDS=5`; `go run ./bench
// -help` has more. It exits with 1 if a job fails, cannot run here or misses its target.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"syscall"
	"time"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

type options struct {
	rounds  int
	scale   float64
	hold    bool
	plot    string
	program string
}

func main() { os.Exit(run()) }

func run() int {
	var o options
	names := flag.String("jobs", "", "the jobs or groups to run, with commas between (default all)")
	flag.IntVar(&o.rounds, "rounds", 3, "timed runs of each contender")
	flag.Float64Var(&o.scale, "scale", 1, "shrink the files of the lan and loopback jobs by this factor, such as 0.05, to try them out")
	flag.BoolVar(&o.hold, "hold", false, "set the jobs up, print their commands and the servers' process ids, and wait")
	flag.StringVar(&o.plot, "plot", "", "the SVG file in which stripe-width draws its figures")
	flag.StringVar(&o.program, "program", "", "the gleaner program to measure (default: build the work tree)")
	flag.Parse()
	chosen, err := choose(*names)
	if err == nil {
		err = o.check(chosen)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		return 2
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	s := session{options: o}
	defer s.built.Remove()

	fmt.Printf("%s/%s, %d processors, %s. Files are synthetic, and each copy is compared with its source.\n",
		runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version())
	if o.scale != 1 {
		fmt.Printf("Sizes are scaled by %g. The targets are meant for the full sizes.\n", o.scale)
	}
	for len(chosen) > 0 && ctx.Err() == nil {
		chosen = s.runNeighbours(ctx, chosen)
	}
	if len(s.fellShort) > 0 {
		fmt.Printf("\nFailed or missed a target: %v\n", s.fellShort)
	}
	if len(s.fellShort)+len(chosen) > 0 {
		return 1
	}
	return 0
}

func (o *options) check(chosen []job) (err error) {
	switch {
	case flag.NArg() > 0:
		return fmt.Errorf("%q is no flag: name jobs with -jobs", flag.Arg(0))
	case o.rounds < 1:
		return errors.New("-rounds must be at least 1")
	case !(o.scale > 0 && o.scale <= 1):
		return errors.New("-scale must be above 0 and at most 1")
	}
	draws := false
	for _, j := range chosen {
		if o.hold && !j.sharesWith(chosen[0]) {
			return errors.New("-hold takes jobs of the group lan, or of the group loopback")
		}
		draws = draws || j.name == "stripe-width"
	}
	if o.plot != "" && (!draws || o.hold) {
		return errors.New("-plot needs a run of the job stripe-width")
	}
	if o.program != "" {
		o.program, err = filepath.Abs(o.program)
	}
	return err
}

func (j job) sharesWith(other job) bool {
	return j.setUp != nil && other.setUp != nil && j.group == other.group
}

// session is one run of the command.
type session struct {
	options
	built     testbed.Binary
	fellShort []string
}

// runNeighbours runs the first job and those after it that share its servers,
// and returns the rest. After a failure the rest start afresh.
func (s *session) runNeighbours(ctx context.Context, queue []job) []job {
	current := queue[0]
	queue = queue[1:]
	err := testbed.Run(ctx, current.name, os.Stderr, func(t testbed.T) {
		b := testbed.New(t)
		shared := &site{Bed: b, options: s.options}
		for {
			fmt.Printf("\n%s: %s\n", current.name, current.about)
			if shared.program == "" {
				shared.program = s.built.Path(b)
			}
			if !shared.do(current) {
				s.fellShort = append(s.fellShort, current.name)
			}
			if len(queue) == 0 || !queue[0].sharesWith(current) {
				break
			}
			current, queue = queue[0], queue[1:]
		}
		if s.hold {
			shared.wait()
		}
	})
	if err != nil {
		fmt.Printf("  %v\n", err)
		s.fellShort = append(s.fellShort, current.name)
	}
	return queue
}

// do runs a job, or under -hold only sets it up.
func (s *site) do(j job) (met bool) {
	if j.run != nil {
		return j.run(s.Bed, s.program, s.rounds)
	}
	began := time.Now()
	r := j.setUp(s)
	if s.hold {
		s.printCommands(r)
		return true
	}
	result := r.measure(s.rounds, s.timeRun, s.Logf)
	text, met := result.report()
	fmt.Print(text)
	if r.draw != nil {
		r.draw(result)
	}
	s.Logf("  the job took %.0f s", time.Since(began).Seconds())
	return met
}
