package awsauth

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"html"
	"io"
	"net/http"
	"strings"
)

const maxRefusal = 64 << 10

// regionFallback answers minio-go's question for a bucket's region when the store
// refuses to. The configured region does not come first, because one setting
// serves the tier and all origins, and their buckets may be anywhere.
type regionFallback struct {
	next   http.RoundTripper
	region string
}

func (f regionFallback) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := f.next.RoundTrip(request)
	if err != nil || !request.URL.Query().Has("location") {
		return response, err
	}
	switch response.StatusCode {
	case http.StatusBadRequest, http.StatusUnauthorized, http.StatusForbidden, http.StatusMethodNotAllowed, http.StatusNotImplemented:
	default:
		return response, nil
	}
	text, _ := io.ReadAll(io.LimitReader(response.Body, maxRefusal))
	_ = response.Body.Close()
	var refusal struct{ Region string }
	_ = xml.NewDecoder(bytes.NewReader(text)).Decode(&refusal) // it need not name one
	region := cmp.Or(refusal.Region, response.Header.Get("X-Amz-Bucket-Region"), f.region)
	response.StatusCode = http.StatusOK
	response.Body = io.NopCloser(strings.NewReader("<LocationConstraint>" + html.EscapeString(region) + "</LocationConstraint>"))
	return response, nil
}
