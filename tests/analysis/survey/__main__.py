from tests.analysis.survey import sample

print(sample().to_dataframe().to_csv(float_format="%.17g"))
