package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"
	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"

	"github.com/gleaner-grid/gleaner/cmd/gleaner/internal/copier"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/units"
	"github.com/gleaner-grid/gleaner/internal/text/visible"
)

const (
	maxFilesAtOnce = 256
	// interruptGrace is how long an interrupted copy has to end by itself.
	interruptGrace = time.Second
)

func newCp() *cobra.Command {
	var options copier.Options
	var quiet bool
	cmd := &cobra.Command{
		Use:   "cp SOURCE... DEST",
		Short: "Copy files to or from the store, over all benefactors at once",
		Long: `Copy files. A path in the store is written gleaner:/path, and - is standard input
or output. Each file is verified before it replaces anything, and keeps its time.
Run the same command again to resume: finished files are passed over. With -r, a
DEST that ends in a slash is made if need be, and the sources go into it.`,
		Example: "  gleaner cp -r results gleaner:/runs/\n  gleaner cp --server store.example.org:2813 --user ada gleaner:/runs/all.tar - | tar x",
		Args:    cobra.MinimumNArgs(2),
		RunE: action(func(cmd *cobra.Command, args []string) (err error) {
			flags := parser{flags: cmd.Flags()}
			memory := parsed(&flags, "memory", units.ParseBytes)
			if options.Files < 1 || options.Files > maxFilesAtOnce {
				return fault.New(fault.Invalid, "--files is from 1 to %d", maxFilesAtOnce)
			} else if flags.err != nil {
				return flags.err
			}
			if options.Client, err = login(cmd, memory); err != nil {
				return err
			}
			defer options.Client.Close()
			return runCopy(cmd, options, args, !quiet && isTerminal(os.Stderr))
		}),
	}
	flags := cmd.Flags()
	flags.BoolVarP(&options.Recursive, "recursive", "r", false, "copy directories and all below them")
	flags.BoolVarP(&quiet, "quiet", "q", false, "show no progress bar")
	flags.IntVar(&options.Files, "files", 8, "files to copy at once")
	flags.IntVar(&options.Retries, "retries", 5, "how often to take a file up again after an outage")
	flags.String("memory", "256MiB", "memory for buffers")
	return addLoginFlags(cmd)
}

func runCopy(cmd *cobra.Command, options copier.Options, args []string, withBar bool) error {
	places := make([]copier.Place, len(args))
	for i, arg := range args {
		places[i] = copier.ParsePlace(arg)
	}
	dest := places[len(places)-1]
	withBar = withBar && (dest.Kind != copier.Stream || !isTerminal(os.Stdout))
	shown := newProgress(visible.Raw(cmd.ErrOrStderr()), withBar)
	options.Stdin, options.Stdout, options.Progress = cmd.InOrStdin(), visible.Raw(cmd.OutOrStdout()), shown
	result, err := unlessInterrupted(cmd.Context(), interruptGrace, func() (copier.Result, error) {
		return copier.Copy(cmd.Context(), options, places[:len(places)-1], dest)
	})
	shown.end()
	resume := "run the same command again"
	if result.Renamed {
		resume = "copy " + visible.ShellWord(strings.TrimRight(args[0], "/")+"/.") + " to the same place"
	}
	switch {
	case cmd.Context().Err() != nil:
		return fault.New(fault.Interrupted, "interrupted; %s to resume", resume)
	case err != nil:
		return err
	case result.Failed > 0:
		return fault.New(fault.Interrupted, "not copied: %d; copied: %d", result.Failed, result.Copied+result.Unchanged)
	case withBar:
		cmd.PrintErrf("Files copied: %d. Already there: %d.\n", result.Copied, result.Unchanged)
	}
	return nil
}

// unlessInterrupted waits for work until grace after the end of ctx. Nothing can
// cancel a wait for a pipe or a terminal, so such work is left to end with the process.
func unlessInterrupted[T any](ctx context.Context, grace time.Duration, work func() (T, error)) (none T, _ error) {
	var (
		result T
		err    error
	)
	done := make(chan struct{})
	go func() {
		defer close(done)
		result, err = work()
	}()
	select {
	case <-done:
	case <-ctx.Done():
		select {
		case <-done:
		case <-time.After(grace):
			return none, fault.New(fault.Interrupted, "interrupted")
		}
	}
	return result, err
}

// progress shows a copy. Without a bar it only reports failures.
type progress struct {
	out          io.Writer
	bars         *mpb.Progress
	bar          *mpb.Bar
	found, moved atomic.Int64
}

func newProgress(out io.Writer, withBar bool) *progress {
	p := &progress{out: out}
	if withBar {
		p.bars = mpb.New(mpb.WithOutput(out))
		p.out, p.bar = p.bars, p.bars.AddBar(0,
			mpb.PrependDecorators(decor.Counters(decor.SizeB1024(0), "% .1f of % .1f")),
			mpb.AppendDecorators(decor.AverageSpeed(decor.SizeB1024(0), "% .1f"), decor.Name("  "), decor.AverageETA(decor.ET_STYLE_GO)))
	}
	return p
}

func (p *progress) Found(n int64) {
	total := p.found.Add(n)
	if p.bar != nil {
		p.bar.SetTotal(total, false)
	}
}

func (p *progress) Moved(n int64) {
	moved := p.moved.Add(n)
	if p.bar != nil {
		p.bar.SetTotal(max(moved, p.found.Load()), false) // a pipe's size is not known
		p.bar.SetCurrent(moved)
	}
}

func (p *progress) Failed(err error) { fmt.Fprintf(p.out, "gleaner: %s\n", printable(err.Error())) }

func (p *progress) end() {
	if p.bar != nil {
		p.bar.Abort(false)
		p.bars.Wait()
	}
}
