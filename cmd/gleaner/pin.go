package main

import (
	"io"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

const pinPoll = 500 * time.Millisecond

func newPin() *cobra.Command {
	pin := pinCommand("pin PATH")
	pin.Long = "Stage a file or a directory from the durable tier, and keep its replicas on\nbenefactors that are online: one that goes offline is replaced at once."
	pin.AddCommand(pinCommand("add PATH"),
		query("remove PATH", "Remove a pin", cobra.ExactArgs(1), api.SetPin, func(_ *cobra.Command, args []string) (api.PinChange, error) {
			return api.PinChange{Path: storePath(args[0])}, nil
		}, printPin),
		query("list", "List pins, and how much of each is staged", cobra.NoArgs, api.ListPins, noRequest, printPins),
	)
	return addConnectFlags(pin)
}

func pinCommand(use string) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: "Stage files and hold them on benefactors", Args: cobra.ExactArgs(1), RunE: action(func(cmd *cobra.Command, args []string) error {
		flags := parser{flags: cmd.Flags()}
		wait := parsed(&flags, "wait", units.ParseDuration)
		if flags.err != nil {
			return flags.err
		}
		pin, err := call(cmd, api.SetPin, api.PinChange{Path: storePath(args[0]), Pinned: true})
		for deadline := time.Now().Add(wait); err == nil && wait > 0 && pin.Online < pin.Bytes; {
			if time.Now().After(deadline) {
				return fault.New(fault.Pending, "%s of %s is staged so far, and staging goes on; see `gleaner recall list`", units.FormatBytes(pin.Online), units.FormatBytes(pin.Bytes))
			}
			time.Sleep(pinPoll)
			pin, err = call(cmd, api.GetPin, api.PathRequest{Path: pin.Path})
		}
		if err != nil {
			return err
		}
		return printReply(cmd, pin, printPin)
	})}
	addJSONFlag(cmd)
	cmd.Flags().String("wait", "0", "wait until all is staged; --wait=2h gives up after that long")
	cmd.Flag("wait").NoOptDefVal = "7d"
	return cmd
}

func printPin(w io.Writer, pin api.Pin) error {
	return printPins(w, api.List[api.Pin]{Items: []api.Pin{pin}})
}

func printPins(w io.Writer, list api.List[api.Pin]) error {
	return printList(w, list, []string{"PINNED", "FILES", "SIZE", "STAGED", "PATH"}, func(p api.Pin) []string {
		return []string{yesNo(p.Pinned), strconv.Itoa(p.Files), units.FormatBytes(p.Bytes), units.FormatBytes(p.Online), string(p.Path)}
	})
}

func yesNo(yes bool) string {
	if yes {
		return "yes"
	}
	return "no"
}
