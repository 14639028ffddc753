package provision

import "math"

// Estimate is a mean across runs of something that is never negative.
type Estimate struct {
	Mean float64 `json:"mean"`
	// Interval is its 95% confidence interval, by Student's t. One run has none.
	Interval *[2]float64 `json:"ci95"`
}

func mean(values []float64) (sum float64) {
	for _, v := range values {
		sum += v
	}
	return sum / float64(len(values))
}

func estimate(values []float64) Estimate {
	e, n := Estimate{Mean: mean(values)}, float64(len(values))
	if n < 2 {
		return e
	}
	var squares float64
	for _, v := range values {
		squares += (v - e.Mean) * (v - e.Mean)
	}
	half := student(len(values)-1) * math.Sqrt(squares/(n-1)/n)
	e.Interval = &[2]float64{max(0, e.Mean-half), e.Mean + half}
	return e
}

// student returns the 97.5th percentile of Student's t, to within 0.2%.
func student(freedom int) float64 {
	if few := [...]float64{12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306}; freedom <= len(few) {
		return few[freedom-1]
	}
	const z = 1.959964 // the normal's, which the Cornish-Fisher series corrects
	f := float64(freedom)
	return z + (z*z*z+z)/(4*f) + (5*z*z*z*z*z+16*z*z*z+3*z)/(96*f*f)
}
