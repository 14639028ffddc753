//go:build race

package testbed_test

import (
	"io"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// The test runs itself as the process, which is then killed, as the chaos test's are.
func TestARaceInAProcessFailsItsTest(t *testing.T) {
	if os.Getenv("TESTBED_RACER") != "" {
		shared := 0
		var wg sync.WaitGroup
		wg.Go(func() { shared++ })
		shared++
		wg.Wait()
		_, _ = os.Stdout.WriteString("raced\n")
		time.Sleep(testbed.Patience)
		return
	}
	self := testbed.New(t).Peer(os.Args[0])
	err := testbed.Run(t.Context(), "job", io.Discard, func(job testbed.T) {
		racer := testbed.Command{Args: []string{self, "-test.run=^" + t.Name() + "$"}, Env: []string{"TESTBED_RACER=1"}}
		testbed.New(job).Start(racer).Printed(`(raced)`)
	})
	if err == nil || !strings.Contains(err.Error(), "DATA RACE") {
		t.Errorf("the job gave %v", err)
	}
}
