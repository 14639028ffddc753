package main

import (
	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/client/mount"
	"github.com/gleaner-grid/gleaner/internal/text/units"
)

func newMount() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "mount POINT",
		Short: "Show the store as a folder, for ordinary programs",
		Long: `Mount the store on an empty folder, until interrupted or unmounted. Files can be
read anywhere, and written from start to end or added to. A write is committed
when the file is closed, and close reports any failure.`,
		Args: cobra.ExactArgs(1),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			flags := parser{flags: cmd.Flags()}
			memory := parsed(&flags, "memory", units.ParseBytes)
			if flags.err != nil {
				return flags.err
			}
			store, err := login(cmd, memory)
			if err != nil {
				return err
			}
			defer store.Close()
			options := mount.Options{
				Ready:  func() { cmd.PrintErrf("Mounted on %s.\n", printable(args[0])) },
				Failed: func(err error) { cmd.PrintErrf("gleaner: %s\n", printable(err.Error())) },
			}
			options.ReadOnly, _ = cmd.Flags().GetBool("read-only")
			return mount.Serve(cmd.Context(), store, args[0], options)
		}),
	}
	cmd.Flags().Bool("read-only", false, "refuse all changes")
	cmd.Flags().String("memory", "256MiB", "memory for buffers")
	return addLoginFlags(cmd)
}
