package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/gleaner-grid/gleaner/cmd/gleaner/internal/copier"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/protocol/api"
)

// query returns a command that makes one call, and prints the reply for people
// or, with --json, as it is.
func query[Request, Reply any](use, short string, args cobra.PositionalArgs, route api.Route[Request, Reply],
	request func(*cobra.Command, []string) (Request, error), show func(io.Writer, Reply) error,
) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Args: args, RunE: action(func(cmd *cobra.Command, args []string) error {
		r, err := request(cmd, args)
		if err != nil {
			return err
		}
		reply, err := call(cmd, route, r)
		if err != nil {
			return err
		}
		return printReply(cmd, reply, show)
	})}
	addJSONFlag(cmd)
	return cmd
}

func addJSONFlag(cmd *cobra.Command) { cmd.Flags().Bool("json", false, "print JSON") }

func printReply[Reply any](cmd *cobra.Command, reply Reply, show func(io.Writer, Reply) error) error {
	if asJSON, _ := cmd.Flags().GetBool("json"); asJSON {
		return printJSON(cmd.OutOrStdout(), reply)
	}
	return show(cmd.OutOrStdout(), reply)
}

func noRequest(*cobra.Command, []string) (api.Nothing, error) { return api.Nothing{}, nil }

// pathRequest takes the root where there is no argument.
func pathRequest(_ *cobra.Command, args []string) (api.PathRequest, error) {
	return api.PathRequest{Path: storePath(strings.Join(args, ""))}, nil
}

// storePath reads an argument that can only be a path in the store, with or without its prefix.
func storePath(arg string) api.Path { return api.Path(strings.TrimPrefix(arg, copier.StorePrefix)) }

// word leaves it to the server to say which words there are.
//
//nolint:unparam // it has the shape of every parser of flags
func word[T ~string](text string) (T, error) { return T(strings.ToLower(strings.TrimSpace(text))), nil }

// say prints the same line whatever the reply.
func say[Reply any](line string) func(io.Writer, Reply) error {
	return func(w io.Writer, _ Reply) error {
		_, err := fmt.Fprintln(w, line)
		return err
	}
}

func printList[T any](w io.Writer, list api.List[T], heading []string, row func(T) []string) error {
	rows := [][]string{heading}
	for _, item := range list.Items {
		rows = append(rows, row(item))
	}
	err := printTable(w, rows)
	if list.Omitted > 0 {
		fmt.Fprintf(w, "And %d more.\n", list.Omitted)
	}
	return err
}

// parser reads flags, and keeps the first error.
type parser struct {
	flags *pflag.FlagSet
	err   error
}

// given returns nil for a flag that was not given, or that the command lacks.
func given[T any](p *parser, name string, parse func(string) (T, error)) *T {
	if !p.flags.Changed(name) {
		return nil
	}
	return new(parsed(p, name, parse))
}

// parsed returns a flag's value or its default.
func parsed[T any](p *parser, name string, parse func(string) (T, error)) T {
	value, err := parse(p.flags.Lookup(name).Value.String())
	if err != nil && p.err == nil {
		p.err = fault.Wrap(fault.Invalid, err, "--%s", name)
	}
	return value
}
