package endpoint

import "bytes"

// toNetworkLines puts a CR before each LF that lacks one. lastWasCR carries
// over from the bytes before.
func toNetworkLines(p []byte, lastWasCR *bool) []byte {
	out := make([]byte, 0, len(p)+bytes.Count(p, []byte{'\n'}))
	for _, b := range p {
		if b == '\n' && !*lastWasCR {
			out = append(out, '\r')
		}
		out, *lastWasCR = append(out, b), b == '\r'
	}
	return out
}

// fromNetworkLines turns CRLF into LF. A CR at the end of p is held back, in
// heldCR, until the next bytes show what it is; an empty p releases it.
func fromNetworkLines(p []byte, heldCR *bool) []byte {
	out := make([]byte, 0, len(p)+1)
	if *heldCR && (len(p) == 0 || p[0] != '\n') {
		out = append(out, '\r')
	}
	p, *heldCR = bytes.CutSuffix(p, []byte{'\r'})
	return append(out, bytes.ReplaceAll(p, []byte("\r\n"), []byte{'\n'})...)
}
