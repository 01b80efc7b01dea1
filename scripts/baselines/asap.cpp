// ASAP for TMB, with the options that the benchmark's stocks have. kernels/models/asap has the
// equations. Series are the fleets and then the indices, and arrays have ages first.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(M);
  DATA_MATRIX(spawning_weight);
  DATA_MATRIX(f_before_spawning);
  DATA_MATRIX(weight);
  DATA_VECTOR(fbar_share);
  DATA_VECTOR(ages);
  DATA_IVECTOR(form);
  DATA_IMATRIX(fleet_block);  // fleet, year
  DATA_IVECTOR(index_block);
  DATA_ARRAY(timing);          // age, year, index
  DATA_ARRAY(in_total);        // age, year, series
  DATA_ARRAY(in_composition);  // age, year, series
  DATA_ARRAY(counts);          // age, year, series
  DATA_MATRIX(log_total);      // series, year
  DATA_MATRIX(seen);
  DATA_MATRIX(variance);
  DATA_VECTOR(series_weight);
  DATA_VECTOR(recruitment_precision);
  DATA_MATRIX(f_step_precision);
  DATA_SCALAR(spawners_per_recruit);
  DATA_SCALAR(r0_per_scale);
  DATA_SCALAR(highest_f);
  DATA_SCALAR(constant);

  PARAMETER_MATRIX(selectivity);
  PARAMETER_MATRIX(selectivity_curve);
  PARAMETER_VECTOR(first_f);  // this, first_numbers, q and scale are logarithms
  PARAMETER_MATRIX(f_step);
  PARAMETER_VECTOR(first_numbers);
  PARAMETER_VECTOR(recruitment_deviation);
  PARAMETER_VECTOR(q);
  PARAMETER(scale);
  PARAMETER(steepness);

  int A = M.rows(), T = M.cols(), fleets = first_f.size(), series = log_total.rows();
  Type total = constant;

  matrix<Type> s = selectivity;
  for (int b = 0; b < form.size(); b++) {
    if (form(b) == 0) continue;
    Type top = 0;
    for (int a = 0; a < A; a++) {
      s(b, a) = invlogit((ages(a) - selectivity_curve(b, 0)) / selectivity_curve(b, 1));
      if (form(b) == 2)
        s(b, a) *= invlogit((selectivity_curve(b, 2) - ages(a)) / selectivity_curve(b, 3));
      top = CppAD::CondExpGt(s(b, a), top, s(b, a), top);
    }
    s.row(b) /= top;
  }
  vector<Type> top(form.size());
  for (int b = 0; b < form.size(); b++) {
    top(b) = s(b, 0);
    for (int a = 1; a < A; a++) top(b) = CppAD::CondExpGt(s(b, a), top(b), s(b, a), top(b));
  }

  matrix<Type> level(fleets, T), F(A, T), N(A, T), survival(A, T);
  F.setZero();
  for (int f = 0; f < fleets; f++) {
    Type log_level = first_f(f);
    for (int t = 0; t < T; t++) {
      log_level += f_step(f, t);
      level(f, t) = exp(log_level);
      Type excess = level(f, t) * top(fleet_block(f, t)) - highest_f;
      total += CppAD::CondExpGt(excess, Type(0), 1000 * excess * excess, Type(0));
      total += f_step_precision(f, t) * f_step(f, t) * f_step(f, t) / 2;
      for (int a = 0; a < A; a++) F(a, t) += level(f, t) * s(fleet_block(f, t), a);
    }
  }

  Type r0 = exp(scale) * r0_per_scale, alpha = 4 * steepness * r0 / (5 * steepness - 1);
  Type beta = r0 * spawners_per_recruit * (1 - steepness) / (5 * steepness - 1);
  vector<Type> ssb(T), biomass(T), recruits(T), fbar(T);
  for (int t = 0; t < T; t++) {
    Type older = 0;
    for (int a = 0; a < A; a++) survival(a, t) = exp(-F(a, t) - M(a, t));
    for (int a = 1; a < A; a++) {
      N(a, t) = t ? N(a - 1, t - 1) * survival(a - 1, t - 1) : exp(first_numbers(a - 1));
      if (t && a == A - 1) N(a, t) += N(a, t - 1) * survival(a, t - 1);
      older += N(a, t) * spawning_weight(a, t) * exp(-F(a, t) * f_before_spawning(a, t));
    }
    Type parents = t ? ssb(t - 1) : older;
    Type deviation = t ? recruitment_deviation(t - 1) : -recruitment_deviation.sum();
    total += recruitment_precision(t) * deviation * deviation / 2;
    recruits(t) = N(0, t) = alpha * parents / (beta + parents) * exp(deviation);
    ssb(t) = older + N(0, t) * spawning_weight(0, t) * exp(-F(0, t) * f_before_spawning(0, t));
    biomass(t) = fbar(t) = Type(0);
    for (int a = 0; a < A; a++) {
      biomass(t) += N(a, t) * weight(a, t);
      fbar(t) += F(a, t) * fbar_share(a);
    }
  }

  vector<Type> fish(A);
  for (int i = 0; i < series; i++) {
    for (int t = 0; t < T; t++) {
      if (seen(i, t) == 0) continue;
      Type sum = 0, sampled = 0;
      for (int a = 0; a < A; a++) {
        if (i < fleets)
          fish(a) = level(i, t) * s(fleet_block(i, t), a) * N(a, t) * (1 - survival(a, t)) /
                    (F(a, t) + M(a, t));
        else
          fish(a) = s(index_block(i - fleets), a) * N(a, t) * exp(-timing(a, t, i - fleets) * F(a, t));
        sum += fish(a) * in_total(a, t, i);
        sampled += fish(a) * in_composition(a, t, i);
      }
      Type residual = log_total(i, t) - (i < fleets ? log(sum + 1e-5) : q(i - fleets) + log(sum));
      total += series_weight(i) * (log(variance(i, t)) + residual * residual / variance(i, t)) / 2;
      for (int a = 0; a < A; a++) {
        if (!(counts(a, t, i) > 0)) continue;
        Type share = fish(a) * in_composition(a, t, i) / sampled;
        total -= counts(a, t, i) * log(CppAD::CondExpLt(share, Type(1e-15), Type(1e-15), share));
      }
    }
  }
  ADREPORT(biomass);
  ADREPORT(recruits);
  ADREPORT(fbar);
  ADREPORT(ssb);
  return total;
}
