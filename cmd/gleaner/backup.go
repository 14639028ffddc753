package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/gleaner-grid/gleaner/internal/text/units"
	"github.com/gleaner-grid/gleaner/internal/text/visible"
	"github.com/gleaner-grid/gleaner/metadata/kv/move"
	"github.com/gleaner-grid/gleaner/server"
)

func records(s move.Summary) string {
	return fmt.Sprintf("%d records (%s)", s.Records, units.FormatBytes(s.Bytes))
}

func newBackup() *cobra.Command {
	return addConnectFlags(&cobra.Command{
		Use:   "backup FILE",
		Short: "Copy a running server's metadata to a file",
		Long: `Save the metadata as it is at one moment, with the cluster's authority and any master
key in the server's folder. Keep the file secret. It holds no file data.`,
		Args: cobra.ExactArgs(1),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			client, err := connect(cmd)
			if err != nil {
				return err
			}
			saved, err := server.SaveBackup(cmd.Context(), client, args[0])
			if err == nil {
				_, err = fmt.Fprintf(cmd.OutOrStdout(), "Saved %s.\n", records(saved))
			}
			return err
		}),
	})
}

func newRestore() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore FILE --dir NEW",
		Short: "Make a server's folder from a backup",
		Long: `Make a server's folder from a file that backup wrote. What was changed since then is
unknown to it; recover, which reads the durable tier, loses less.`,
		Args: cobra.ExactArgs(1),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			dir := cmd.Flag("dir").Value.String()
			restored, err := server.Restore(cmd.Context(), args[0], dir)
			if err == nil {
				_, err = fmt.Fprintf(cmd.OutOrStdout(), "Restored %s. Next, with the old server stopped, and its other settings:\n  %s serve --dir %s --durable URL\n", records(restored), ownName(), visible.ShellWord(dir))
			}
			return err
		}),
	}
	cmd.Flags().String("dir", "", "folder for the new server")
	_ = cmd.MarkFlagRequired("dir") // it exists
	return cmd
}
