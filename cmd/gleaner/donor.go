package main

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/benefactor"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/text/units"
	"github.com/gleaner-grid/gleaner/internal/text/visible"
)

func newDonor() *cobra.Command {
	return group("donor", "See, pause, shrink or withdraw a folder that you have donated",
		newDonorStatus(), newDonorPause(), newDonorResume(), newDonorShrink(), newDonorWithdraw())
}

func newDonorStatus() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status DIR",
		Short: "Show what the benefactor uses and does",
		Args:  cobra.ExactArgs(1),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			status, err := benefactor.Inspect(args[0])
			if err != nil {
				return err
			}
			return printReply(cmd, status, printDonor)
		}),
	}
	addJSONFlag(cmd)
	return cmd
}

func printDonor(w io.Writer, s benefactor.Status) error {
	state, paused, throttled := "not running", "no", "no"
	if s.Online {
		state = "running, online"
	} else if s.Running {
		state = "running, offline"
	}
	if s.Withdrawing {
		state += ", withdrawing"
	}
	if !s.PausedUntil.IsZero() {
		paused = "until " + s.PausedUntil.Local().Format(time.DateTime)
	} else if s.Paused {
		paused = "until you resume it"
	}
	if s.Throttled {
		throttled = "yes, because you are using the " + s.ThrottledFor
	}
	size := units.FormatBytes
	rows := [][]string{
		{"Benefactor", s.Name},
		{"State", state},
		{"Used", fmt.Sprintf("%s of %s; replicas: %d", size(s.Used), size(s.Space), s.Replicas)},
		{"Kept free", size(s.KeepFree)},
		{"Paused", paused},
		{"Throttled", throttled},
	}
	if s.Excess > 0 {
		rows = append(rows, []string{"To move off", size(s.Excess)})
	}
	return printTable(w, rows)
}

func newDonorPause() *cobra.Command {
	var length string
	cmd := &cobra.Command{
		Use:   "pause DIR",
		Short: "Hand transfers over and go offline, even across a restart",
		Args:  cobra.ExactArgs(1),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			var until time.Time
			said := "Paused until you run `gleaner donor resume`."
			if cmd.Flags().Changed("for") {
				d, err := units.ParseDuration(length)
				if err != nil || d <= 0 {
					return fault.Wrap(fault.Invalid, err, "--for takes a time above zero, such as 2h")
				}
				until = time.Now().Add(d)
				said = "Paused until " + until.Format(time.DateTime) + "."
			}
			return askBenefactor(cmd, args[0], said, func(w *benefactor.Wishes) { w.Paused, w.PausedUntil = true, until })
		}),
	}
	cmd.Flags().StringVar(&length, "for", "", "resume by itself after this long, such as 2h")
	return cmd
}

func newDonorResume() *cobra.Command {
	return &cobra.Command{
		Use:   "resume DIR",
		Short: "End a pause, and call off a withdrawal",
		Args:  cobra.ExactArgs(1),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			return askBenefactor(cmd, args[0], "Resumed: neither paused nor withdrawing.", func(w *benefactor.Wishes) {
				*w = benefactor.Wishes{Space: w.Space}
			})
		}),
	}
}

func newDonorShrink() *cobra.Command {
	return &cobra.Command{
		Use:     "shrink DIR SIZE",
		Short:   "Donate less space, or more",
		Example: "  gleaner donor shrink ~/gleaner-donated 50GB",
		Args:    cobra.ExactArgs(2),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			space, err := units.ParseBytes(args[1])
			if err != nil {
				return fault.New(fault.Invalid, "%v", err)
			} else if space <= 0 {
				return fault.New(fault.Invalid, "to donate nothing, run `gleaner donor withdraw`")
			}
			said := fmt.Sprintf("The donated space is now %s. The server moves off whatever lies beyond it.", units.FormatBytes(space))
			return askBenefactor(cmd, args[0], said, func(w *benefactor.Wishes) { w.Space = space })
		}),
	}
}

func newDonorWithdraw() *cobra.Command {
	return &cobra.Command{
		Use:   "withdraw DIR",
		Short: "Have every replica moved off, and leave the store",
		Args:  cobra.ExactArgs(1),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			const said = "Withdrawing. The benefactor exits once its replicas are safe elsewhere; keep the folder until then."
			return askBenefactor(cmd, args[0], said, func(w *benefactor.Wishes) {
				*w = benefactor.Wishes{Space: w.Space, Withdrawing: true}
			})
		}),
	}
}

func askBenefactor(cmd *cobra.Command, dir, said string, change func(*benefactor.Wishes)) error {
	if err := benefactor.Ask(cmd.Context(), dir, change); err != nil {
		return err
	}
	fmt.Fprintln(cmd.OutOrStdout(), said)
	if status, err := benefactor.Inspect(dir); err == nil && !status.Running {
		fmt.Fprintf(cmd.OutOrStdout(), "The benefactor is not running. This takes effect when it starts: gleaner donate %s\n", visible.ShellWord(dir))
	}
	return nil
}
