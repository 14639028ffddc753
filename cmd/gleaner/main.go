// Command gleaner turns spare desktop disks into one GridFTP and FTP server.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/system/release"
)

func main() { os.Exit(run()) }

func run() int {
	abortOnPanic()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	cmd, err := newRoot().ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	printError(cmd.ErrOrStderr(), err)
	if _, ran := errors.AsType[runError](err); ran {
		return exitStatus(err)
	}
	fmt.Fprintf(os.Stderr, "See `%s --help`.\n", cmd.CommandPath())
	return exitWrongCall
}

// runError is the failure of a command that ran, as opposed to a mistake in its arguments.
type runError struct{ error }

func (e runError) Unwrap() error { return e.error }

func newRoot() *cobra.Command {
	root := group("gleaner", "Turn spare desktop disks into one GridFTP and FTP server",
		newServe(), newToken(), newKey(), newDonate(), newDonor(), newStatus(), newUser(),
		newCp(), newImport(), newStage(), newMount(), newLs(), newNode(), newPolicy(), newPin(), newTrash(), newCheck(), newBudget(), newRecall(), newRecover(), newPlan(),
		newMigrate(), newBackup(), newRestore(), newVersion(), newManPages())
	root.Version = release.Version()
	guardOutput(root)
	// Cobra's own help and completion commands would answer a wrong call with success.
	root.InitDefaultCompletionCmd()
	root.InitDefaultHelpCmd()
	for _, cmd := range root.Commands() {
		switch cmd.Name() {
		case "completion":
			cmd.RunE = root.RunE
		case "help":
			cmd.Args = func(_ *cobra.Command, args []string) error {
				found, rest, err := root.Find(args)
				return cmp.Or(err, cobra.NoArgs(found, rest))
			}
		}
	}
	root.SilenceErrors, root.SilenceUsage = true, true
	return root
}

// group returns a command that only holds others.
func group(name, short string, children ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, RunE: func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return cmd.Help()
		}
		return fmt.Errorf("unknown command %q for %q", args[0], cmd.CommandPath())
	}}
	cmd.AddCommand(children...)
	return cmd
}

// action makes a RunE that wraps its errors in runError.
func action(run func(cmd *cobra.Command, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		if err := run(cmd, args); err != nil {
			return runError{err}
		}
		return nil
	}
}
